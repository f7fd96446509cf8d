"""The least distance by the meshes' own triangles, which the hulls round them understate."""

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
"""By how much a distance between triangles may be understated, m. Less would take far longer."""
_NODE = Piece("", -1, np.eye(4), BOX, np.zeros(3))
_TRIANGLE = _NODE._replace(kind=HULL, corners=np.eye(3), triangles=np.array([[0, 1, 2]]))
_CLOSED = 0.95  # of a full turn round a point: a mesh that winds less is open there


def exact_clearance(world: World, q: Array) -> Clearance:
    """Return the nearest pair. Its distance is never too high, nor over `SHORTFALL` too low.

    In a collision it is minus the depth of the hulls.
    """
    by_hulls = world.clearance(q)
    if not len(world):
        return by_hulls
    least, nearest, asked, looked = math.inf, 0, set[tuple[int, ...]](), by_hulls.distance
    while looked < least:  # The first round finds how far the second must look.
        looked = least if least < math.inf else max(by_hulls.distance, 0.0) + SHORTFALL
        distances = world.distances(q, max(looked, TOUCHING))
        near = np.flatnonzero(distances < looked)
        for k in near[distances[near].argsort()]:
            pair = world.space.pairs[k].tolist()
            key = tuple(id(mesh[0]) if (mesh := world.pieces[i].mesh) else i for i in pair)
            if distances[k] < least and key not in asked:
                asked.add(key)
                a, b = (_placed(world, index) for index in pair)
                gap = _gap(a, b, float(distances[k]), least)
                least, nearest = (gap, int(k)) if gap < least else (least, nearest)
    return Clearance(least, world.between(nearest))


def _placed(world: World, index: int) -> Piece:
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
    return by_hulls if by_hulls <= 0 and (gap <= 0 or _holds(a, b) or _holds(b, a)) else gap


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
    """Call the kernels that ask triangles, so that the first mesh does not wait for them."""
    _gap_by_triangles(_NODE, _NODE, 0.0, 0.0)
    farthest_point(one_leaf(np.eye(3)[None]), np.eye(3), 0.0, np.zeros(3))


def _holds(outer: Piece, inner: Piece) -> bool:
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
    """
    rays = faces - np.asarray(point)
    a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True).clip(1e-300)).transpose(1, 0, 2)
    angles = np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1))
    return float(abs(angles.sum()) / math.tau)
