"""Distances for a whole arm: the records that such kernels share, and the plainest of them."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.solids.convex import SOLID, VERTEX, Solids
from arm_control.geometry.solids.distance import is_within, rough_distance, separation, signed_gap
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.signatures import Layout, Matrix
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


class Space(NamedTuple):
    """An arm among obstacles. The moving solids come first; they and ``frames`` are workspace."""

    bodies: Bodies
    frames: Frames
    solids: Annotated[Records, Layout(SOLID, 1)]
    vertices: Annotated[Records, Layout(VERTEX, 1)]
    neighbours: Annotated[NDArray[np.int32], Layout(np.int32, 1)]
    pairs: Annotated[NDArray[np.int64], Layout(np.int64, 2)]
    """Each row has the indices of two solids, the first of which is farther out on the arm."""
    levers: Matrix
    """For each moving solid and each body, how far a unit motion of that joint can move it, m."""


@inline
def carry_one(solid: Records, frames: Records) -> None:
    """Put a solid where its body is."""
    if solid.body >= 0:
        R = mat(frames[solid.body].rotation)
        put_vec(solid.centre, add(vec(frames[solid.body].origin), apply(R, vec(solid.own_centre))))
        put_mat(solid.rotation, times_transpose(R, transpose(mat(solid.own_rotation))))


@routine
def carry(space: Space, frames: Records) -> None:
    """Put all the solids where their bodies are."""
    for k in range(len(space.levers)):
        carry_one(space.solids[k], frames)


@inline
def spin(bodies: Records, frames: Records, dq: Array, twists: Array) -> None:
    """Fill in the velocity of the world, which is at rest, and then of each body."""
    twist = REST
    for i in range(len(bodies)):
        put_spatial(twists[i], twist)
        if i < len(bodies) - 1:
            twist = plus(twist, times(dq[bodies[i].driver], spatial(frames[i].axis)))


@inline
def relative(twists: Array, a: Records, b: Records) -> Spatial:
    """The motion of one solid as another sees it."""
    return plus(spatial(twists[a.body + 1]), times(-1.0, spatial(twists[b.body + 1])))


@routine
def direction_row(
    bodies: Records, frames: Records, first: int, last: int, at: tuple[Vec, Vec], row: Array
) -> None:
    """How fast a point of body ``last`` moves along a direction, relative to body ``first``."""
    for j in range(len(row)):
        row[j] = 0.0
    for i in range(first + 1, last + 1):
        row[bodies[i].driver] += dot(at[1], at_point(spatial(frames[i].axis), at[0]))


@kernel
def gap_between(two: Solids, enough: float) -> float:
    """Return the gap between two solids that no body carries. Negative: they overlap."""
    return separation(two, two.solids[0], two.solids[1], enough, 1e-3)[0]


@kernel
def stands_near(space: Space, q: Array, obstacles: int, distance: float) -> bool:
    """Whether the first body may be so near to any of the solids from ``obstacles`` on."""
    place(space.bodies, q, space.frames)
    for k in range(len(space.levers)):
        a = space.solids[k]
        if a.body == 0:
            carry_one(a, space.frames)
            for other in range(obstacles, len(space.solids)):
                b = space.solids[other]
                if rough_distance(a, b) < distance and is_within(space, a, b, distance):
                    return True
    return False


@kernel
def measure(packed: Packed, q: Array, enough: float, shrinking: bool, distances: Array) -> int:
    """Fill in each pair's distance, or a lower bound of at least ``enough``. Return the nearest.

    With ``shrinking``, the least so far is enough, so only the least is exact.
    """
    space, nearest = Space(*packed), 0
    place(space.bodies, q, space.frames)
    carry(space, space.frames)
    for k in range(len(distances)):
        a, b = space.solids[space.pairs[k, 0]], space.solids[space.pairs[k, 1]]
        distances[k] = rough_distance(a, b)
        if distances[k] < enough:
            distances[k] = signed_gap(space, a, b, enough)[0]
        if distances[k] <= distances[nearest]:
            nearest, enough = k, min(enough, distances[k]) if shrinking else enough
    return nearest
