"""This module measures distances between meshes' own triangles, which their hulls understate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.solids.convex import BOX, HULL, Piece, pack
from arm_control.geometry.solids.triangles import NO_TREE, farthest_point, gap_of_trees, one_leaf
from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform

SHORTFALL = 1e-3
"""A distance between triangles may be too low by this much, in m. Less would take far longer."""
_NODE = Piece("", -1, np.eye(4), BOX, np.zeros(3))
_TRIANGLE = _NODE._replace(kind=HULL, corners=np.eye(3), triangles=np.array([[0, 1, 2]]))
# A mesh whose winding number round a point is less than this is open there.
_CLOSED = 0.95


def exact_clearance(world: World, q: Array) -> Clearance:
    """Return the nearest pair of a world at joint positions ``q``.

    The distance is never too high, and is at most `SHORTFALL` too low. In a collision it is minus
    the penetration depth of the hulls.
    """
    by_hulls = world.clearance(q)
    if not len(world):
        return by_hulls
    least = math.inf
    nearest = 0
    measured = set[tuple[int, ...]]()
    searched = by_hulls.distance
    while searched < least:  # The first round finds how far the second must look.
        searched = least if least < math.inf else max(by_hulls.distance, 0.0) + SHORTFALL
        distances = world.distances(q, max(searched, TOUCHING))
        near = np.flatnonzero(distances < searched)
        for k in near[distances[near].argsort()]:
            pair = world.space.pairs[k].tolist()
            meshes = [world.pieces[i].mesh for i in pair]
            key = tuple(id(mesh[0]) if mesh else i for mesh, i in zip(meshes, pair, strict=True))
            if distances[k] < least and key not in measured:
                measured.add(key)
                a, b = (_placed(world, index) for index in pair)
                gap = _gap(a, b, float(distances[k]), least)
                if gap < least:
                    least = gap
                    nearest = int(k)
    return Clearance(least, world.between(nearest))


def _placed(world: World, index: int) -> Piece:
    """Return a piece with the pose in the root link's frame that the last query gave it."""
    solid = world.space.solids[index]
    pose = transform(solid["rotation"], solid["centre"])
    return world.pieces[index]._replace(body=-1, pose=pose)


def _gap(a: Piece, b: Piece, by_hulls: float, enough: float) -> float:
    """Return the gap between the whole meshes of two pieces, or any that is ``enough``."""
    if not (a.mesh or b.mesh):
        return by_hulls
    try:
        gap = _gap_by_triangles(a, b, max(by_hulls, 0.0), enough)
    except ArmControlError:  # The mesh's file has gone.
        return by_hulls
    return by_hulls if by_hulls <= 0 and (gap <= 0 or _encloses(a, b) or _encloses(b, a)) else gap


def _gap_by_triangles(a: Piece, b: Piece, known: float, enough: float) -> float:
    """Return the gap between two pieces' meshes, m, but no less than is ``known`` already."""
    first, second = (piece.mesh[0].tree if piece.mesh else NO_TREE for piece in (a, b))
    places = [(p.pose @ p.mesh[1] if p.mesh else p.pose, p.radius) for p in (a, b)]
    nodes = [
        kind._replace(pose=pose, radius=radius)
        for kind in (_TRIANGLE, _NODE)
        for pose, radius in places
    ]
    return gap_of_trees(pack([*nodes, a, b]), first, second, np.array([known, enough, SHORTFALL]))


def load_triangle_kernels() -> None:
    """Call the triangle kernels once, so that the first mesh does not wait for them to load."""
    _gap_by_triangles(_NODE, _NODE, 0.0, 0.0)
    farthest_point(one_leaf(np.eye(3)[None]), np.eye(3), 0.0, np.zeros(3))


def _encloses(outer: Piece, inner: Piece) -> bool:
    """Say whether a piece's closed mesh has all of another shape in it, given that none cross."""
    if not outer.mesh:
        return False
    point = np.array([0.0, 0.0, 0.0, 1.0])
    if inner.mesh:
        point = inner.mesh[1] @ np.r_[inner.mesh[0].faces[0, 0], 1.0]
    point = np.linalg.solve(outer.pose, inner.pose @ point)
    in_mesh = np.linalg.solve(outer.mesh[1], point)[:3]
    in_box = bool((np.abs(point[:3]) <= outer.half).all())
    return in_box and winding(in_mesh, outer.mesh[0].faces) > _CLOSED


def winding(point: ArrayLike, faces: Array) -> float:
    """Return how often triangles wind round a point: 1 inside a closed mesh, and 0 outside.

    It sums their solid angles (Van Oosterom and Strackee, 1983).

    Args:
        point: The point, shape (3,).
        faces: The triangles' corners, shape (triangles, 3, 3).
    """
    rays = faces - np.asarray(point)
    a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True).clip(1e-300)).transpose(1, 0, 2)
    angles = np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1))
    return float(abs(angles.sum()) / math.tau)
