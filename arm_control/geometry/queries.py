"""This module has the record of an arm among obstacles, and the plainest distance queries on it."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.solids.convex import SOLID, VERTEX, Solids
from arm_control.geometry.solids.distance import is_within, rough_distance, separation, signed_gap
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.signatures import IndexRows, Layout, Matrix
from arm_control.maths.spatial import REST, Spatial, at_point, plus, put_spatial, spatial, times
from arm_control.maths.vec3 import (
    Vec,
    add,
    apply,
    dot,
    mat,
    put_mat,
    put_vec,
    times_transpose,
    transpose,
    vec,
)
from arm_control.model.kinematics import Bodies, Frames, place

SolidRecords: TypeAlias = Annotated[Records, Layout(SOLID, 1)]


class Space(NamedTuple):
    """This is an arm among obstacles. The moving solids come first.

    Those solids' poses, and ``frames``, are workspace.
    """

    bodies: Bodies
    frames: Frames
    solids: SolidRecords
    vertices: Annotated[Records, Layout(VERTEX, 1)]
    neighbours: Annotated[NDArray[np.int32], Layout(np.int32, 1)]
    pairs: IndexRows
    """Each row has the indices of two solids, the first of which is on the later body."""
    levers: Matrix
    """For each moving solid and each body, how far a unit motion of that joint can move it, m."""


@inline
def place_solid(solid: Records, frames: Records) -> None:
    """Set a solid's pose in the root frame from that of its body."""
    if solid.body >= 0:
        R = mat(frames[solid.body].rotation)
        put_vec(solid.centre, add(vec(frames[solid.body].origin), apply(R, vec(solid.own_centre))))
        put_mat(solid.rotation, times_transpose(R, transpose(mat(solid.own_rotation))))


@routine
def place_solids(space: Space, frames: Records) -> None:
    """Set the poses of all the moving solids from those of their bodies."""
    for k in range(len(space.levers)):
        place_solid(space.solids[k], frames)


@inline
def body_twists(bodies: Records, frames: Records, dq: Array, twists: Array) -> None:
    """Fill in the spatial velocity of the world, which is at rest, and then of each body."""
    put_spatial(twists[0], REST)
    for i in range(len(bodies) - 1):
        across = times(dq[bodies[i].driver], spatial(frames[i].axis))
        put_spatial(twists[i + 1], plus(spatial(twists[bodies[i].parent + 1]), across))


@inline
def twist_between(twists: Array, body: int, other: int) -> Spatial:
    """Return the spatial velocity of one body relative to another. The base is body -1."""
    return plus(spatial(twists[body + 1]), times(-1.0, spatial(twists[other + 1])))


@inline
def relative_twist(twists: Array, a: Records, b: Records) -> Spatial:
    """Return the spatial velocity of solid ``a`` relative to solid ``b``."""
    return twist_between(twists, a.body, b.body)


@routine
def direction_row(
    bodies: Records, frames: Records, first: int, last: int, at: tuple[Vec, Vec], row: Array
) -> None:
    """Fill in the Jacobian row for a point of a chain's body ``last``, relative to body ``first``.

    ``at`` is the point, m, and the unit direction along which its speed counts, in the root frame.
    """
    for j in range(len(row)):
        row[j] = 0.0
    for i in range(first + 1, last + 1):
        row[bodies[i].driver] += dot(at[1], at_point(spatial(frames[i].axis), at[0]))


@kernel
def gap_between(two: Solids, enough: float) -> float:
    """Return the distance, m, between two solids that no body carries.

    It is negative if they overlap. Beyond ``enough`` metres it is only a lower bound.
    """
    return separation(two, two.solids[0], two.solids[1], enough, 1e-3)[0]


@kernel
def base_is_near(space: Space, q: Array, obstacles: int, distance: float) -> bool:
    """Return whether a body on the base may be within ``distance`` metres of an obstacle at ``q``.

    The obstacles are the solids from the index ``obstacles`` on.
    """
    place(space.bodies, q, space.frames)
    for k in range(len(space.levers)):
        a = space.solids[k]
        if space.bodies[a.body].parent < 0:
            place_solid(a, space.frames)
            for other in range(obstacles, len(space.solids)):
                b = space.solids[other]
                if rough_distance(a, b) < distance and is_within(space, a, b, distance):
                    return True
    return False


@kernel
def measure(packed: Packed, q: Array, enough: float, shrinking: bool, distances: Array) -> int:
    """Fill in the distance of each pair of solids, and return the index of the nearest pair.

    Args:
        packed: The `Space`.
        q: The joint positions, rad or m, shape (n,).
        enough: The distance beyond which a lower bound will do, m.
        shrinking: Whether the least distance so far is enough, so that only the least is exact.
        distances: It is filled with the result, m, shape (pairs,).
    """
    space, nearest = Space(*packed), 0
    place(space.bodies, q, space.frames)
    place_solids(space, space.frames)
    for k in range(len(distances)):
        a = space.solids[space.pairs[k, 0]]
        b = space.solids[space.pairs[k, 1]]
        distances[k] = rough_distance(a, b)
        if distances[k] < enough:
            distances[k] = signed_gap(space, a, b, enough)[0]
        if distances[k] <= distances[nearest]:
            nearest = k
            enough = min(enough, distances[k]) if shrinking else enough
    return nearest
