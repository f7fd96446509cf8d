"""These queries find distances to a mesh's own triangles, through a bounding volume hierarchy."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arm_control.geometry.solids.convex import Solids
from arm_control.geometry.solids.distance import separation
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.vec3 import Vec, add, apply, cross, dot, mat, put_vec, scale, sub, vec

_DEEPEST = 64  # nodes that wait on a stack: two trees of the largest meshes have 44 levels
_LONGEST = 1 / 24  # of a mesh's size: a triangle that is longer has a box that rules little out
_ENOUGH_LEAVES = 2**16  # beyond which halving triangles costs more than it saves
TRIANGLE, BOX_OF_NODE, WHOLE = 0, 2, 4
"""`gap_of_trees` finds each kind of solid at these places. The second shape's comes next."""


class Tree(NamedTuple):
    """This is a binary tree of axis-aligned boxes round a mesh's triangles.

    Node 1 is the root, and node k has 2k and 2k + 1 under it. The last half are the leaves.
    """

    boxes: Array  # for each node, its centre and its half extents
    faces: Array  # for each leaf, the corners of its triangles


NO_TREE = Tree(np.zeros((0, 2, 3)), np.zeros((0, 1, 3, 3)))


class Surface:
    """This holds the triangles of a mesh, which are read when they are first asked for."""

    def __init__(self, read: Callable[[], Array]) -> None:
        self._read = read

    @cached_property
    def faces(self) -> Array:
        """The corners of each triangle, shape (n, 3, 3), in m."""
        return self._read()

    @cached_property
    def tree(self) -> Tree:
        """The tree of boxes round the triangles."""
        return tree_of(self.faces)


def tree_of(faces: Array) -> Tree:
    """Return a balanced tree with one triangle in each leaf. Long triangles are halved first."""
    faces = _shortened(faces)
    levels = math.ceil(math.log2(len(faces)))
    order = np.arange(2**levels) * len(faces) // 2**levels
    centres = faces.mean(axis=1)
    for level in range(levels):
        rows = order.reshape(2**level, -1)
        points = centres[rows]
        along = points[np.arange(len(rows)), :, np.ptp(points, axis=1).argmax(axis=1)]
        order = np.take_along_axis(rows, along.argpartition(rows.shape[1] // 2, axis=1), 1).ravel()
    faces = faces[order]
    lows = [faces.min(axis=1)]
    highs = [faces.max(axis=1)]
    for _ in range(levels):
        lows.insert(0, np.minimum(lows[0][::2], lows[0][1::2]))
        highs.insert(0, np.maximum(highs[0][::2], highs[0][1::2]))
    low = np.vstack([lows[0], *lows])
    high = np.vstack([highs[0], *highs])
    return Tree(np.stack([low + high, high - low], axis=1) / 2, faces[:, None].copy())


def one_leaf(faces: Array) -> Tree:
    """Return a tree that rules nothing out, which is quicker to make for a single question."""
    return Tree(np.array([[[0.0] * 3, [math.inf] * 3]] * 2), faces[None].copy())


def _shortened(faces: Array) -> Array:
    """Return the same surface, with its long triangles halved until they are short."""
    longest = _LONGEST * np.ptp(faces, axis=(0, 1)).max()
    while True:
        edges = np.linalg.norm(faces - np.roll(faces, -1, axis=1), axis=2)
        long = edges.max(axis=1) > longest
        if not long.any() or len(faces) + long.sum() > _ENOUGH_LEAVES:
            return faces
        faces = np.vstack([faces[~long], halved(faces[long], edges[long])])


def halved(faces: Array, edges: Array) -> Array:
    """Return the halves of triangles, cut at the longest of the ``edges`` from each corner."""
    order = (edges.argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(faces, order[:, :, None], 1).transpose(1, 0, 2)
    return np.vstack([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])


@inline
def _to_edge(start: Vec, end: Vec) -> Vec:
    """Return the point of an edge that is nearest to the origin."""
    edge = sub(end, start)
    return add(start, scale(min(max(-dot(start, edge) / (dot(edge, edge) + 1e-300), 0), 1), edge))


@routine
def _to_triangle(point: Vec, face: Array) -> Vec:
    """Return the way from a point to the nearest point of a triangle."""
    a = sub(vec(face[0]), point)
    b = sub(vec(face[1]), point)
    c = sub(vec(face[2]), point)
    normal = cross(sub(b, a), sub(c, a))
    if min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0.0:
        return scale(dot(a, normal) / dot(normal, normal), normal)
    best = _to_edge(a, b)
    for way in (_to_edge(b, c), _to_edge(c, a)):
        best = way if dot(way, way) < dot(best, best) else best
    return best


@inline
def _squared_to_box(point: Vec, box: Array) -> float:
    """Return the squared distance from a point to an axis-aligned box."""
    x, y, z = sub(point, vec(box[0]))
    way = max(abs(x) - box[1, 0], 0.0), max(abs(y) - box[1, 1], 0.0), max(abs(z) - box[1, 2], 0.0)
    return dot(way, way)


@kernel(allocates=True)
def farthest_point(tree: Tree, points: Array, within: float, way: Array) -> int:
    """Return the index of the point that is farthest from a mesh, or -1 if all are near it.

    Args:
        tree: The mesh.
        points: The points in the mesh's frame, m, shape (k, 3).
        within: The distance that counts as near, m.
        way: It is filled with the vector from the farthest point to the mesh, m, shape (3,).
    """
    stack = np.empty(_DEEPEST, np.int64)
    leaves = len(tree.faces)
    farthest = -1
    worst = within**2
    for k in range(len(points)):
        point = vec(points[k])
        least = math.inf
        nearest = 0.0, 0.0, 0.0
        depth = 1
        stack[0] = 1
        while depth and least > worst:
            depth -= 1
            node = stack[depth]
            if _squared_to_box(point, tree.boxes[node]) >= least:
                continue
            if node < leaves:
                left = _squared_to_box(point, tree.boxes[2 * node])
                nearer = 2 * node + (_squared_to_box(point, tree.boxes[2 * node + 1]) < left)
                stack[depth], stack[depth + 1], depth = nearer ^ 1, nearer, depth + 2
                continue
            for face in range(tree.faces.shape[1]):
                found = _to_triangle(point, tree.faces[node - leaves, face])
                if dot(found, found) < least:
                    least, nearest = dot(found, found), found
        if least > worst:
            farthest, worst = k, least
            put_vec(way, nearest)
    return farthest


@routine
def _solid_for_node(shapes: Solids, tree: Tree, node: int, side: int) -> int:
    """Make one of the solids a node of a tree, and return which. With no tree it is the whole."""
    leaves = len(tree.faces)
    if not leaves:
        return WHOLE + side
    if node >= leaves:
        face = tree.faces[node - leaves, 0]
        for corner in range(3):
            put_vec(shapes.vertices[3 * side + corner].at, vec(face[corner]))
    chosen = (TRIANGLE if node >= leaves else BOX_OF_NODE) + side
    solid: Records = shapes.solids[chosen]
    if node < leaves:
        centre = apply(mat(solid.rotation), vec(tree.boxes[node, 0]))
        put_vec(solid.centre, add(vec(solid.own_centre), centre))
        put_vec(solid.half, vec(tree.boxes[node, 1]))
    return chosen


@inline
def _size(tree: Tree, node: int) -> float:
    """Return the square of a node's size, or -1 if there is nothing under it."""
    if node >= len(tree.faces):
        return -1.0
    return dot(vec(tree.boxes[node, 1]), vec(tree.boxes[node, 1]))


@kernel(allocates=True)
def gap_of_trees(shapes: Solids, a: Tree, b: Tree, bounds: Array) -> float:
    """Return a lower bound on the distance between two shapes, m.

    Args:
        shapes: Two triangles, two boxes and the two solids, each at the pose of its shape. The
            triangles and the boxes are workspace.
        a: The first shape's tree, or `NO_TREE` if it is its convex solid.
        b: The same for the second shape.
        bounds: A lower bound that is known already, a distance that is enough, and by how much the
            result may fall short, m.
    """
    known = bounds[0]
    least = bounds[1] + bounds[2]
    slack = bounds[2]
    nodes = np.ones((_DEEPEST, 2), np.int64)
    gaps = np.full(_DEEPEST, -math.inf)
    depth = 1
    while depth and least - slack > known:
        depth -= 1
        if gaps[depth] >= least - slack:
            continue
        i, j = nodes[depth, 0], nodes[depth, 1]
        splits = 0 if _size(a, i) >= _size(b, j) else 1
        if max(_size(a, i), _size(b, j)) < 0.0:
            least = gaps[depth]
            continue
        for child in range(2):
            row = nodes[depth + child]
            row[0], row[1] = (i, 2 * j + child) if splits else (2 * i + child, j)
            side = 0 * child  # For a literal number, numba would compile the routine twice.
            first = shapes.solids[_solid_for_node(shapes, a, row[0], side)]
            second = shapes.solids[_solid_for_node(shapes, b, row[1], side + 1)]
            gaps[depth + child] = separation(shapes, first, second, least, 1e-4)[0]
        if gaps[depth] < gaps[depth + 1]:  # The nearer is looked at first.
            gaps[depth], gaps[depth + 1] = gaps[depth + 1], gaps[depth]
            nodes[depth, splits] += 1
            nodes[depth + 1, splits] -= 1
        depth += 2
    return max(least - slack, known)
