"""This module sets up the workspace of the broad phase in `sifting`, and the line to check."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.queries import SolidRecords, Space
from arm_control.geometry.spheres.tables import close_span
from arm_control.geometry.spheres.trees import CHILDREN, SphereTrees
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, typed_kernel
from arm_control.maths.lanes import WIDTH
from arm_control.maths.signatures import IndexRows, Indices, Layout, Matrix, SingleMatrices, Vector
from arm_control.maths.vec3 import dot, put_vec, vec

BACKLOG = 256
"""This many suspects may be left waiting when `sift` is called."""
PAIR, MASK, NUMBER = range(3)
ROUNDING = 2e-6  # of a length: what singles may lose in a chain of products
NOWHERE = 1e30
_DEEPEST = 16  # levels of a tree, which would hold a billion spheres


class Sieve(NamedTuple):
    """This holds the clearance that each pair must keep, and the broad phase's workspace.

    A pair's floor is that clearance, m. A suspect is a pair that spheres could not prove to keep
    it.
    """

    floors: Vector  # for each pair
    pair_of: Annotated[NDArray[np.int32], Layout(np.int32, 2)]
    """This has the pair of each moving solid with any other solid, or -1 if they are not one."""
    pads: Matrix  # for each body and solid, the highest floor of their pairs; or -1
    boxes: SingleMatrices  # the obstacles' lowest and highest corners, eight in a block
    frames: SingleMatrices  # the base's and then each body's, in lanes
    line: Matrix  # for each body: its joint's first position, its change, and sums of travel
    spans: Matrix  # for each group: where on the line its table leaves doubt, and its highest floor
    q: Vector  # scratch
    near: IndexRows  # rows of a body, a solid that the broad phase lets through, and their fork
    stack: Annotated[NDArray[np.uint32], Layout(np.uint32, 1)]  # of nodes
    suspects: IndexRows  # rows of a pair, the mask of its lanes, and its batch's number
    slots: Indices  # for each pair, its row there, if that row agrees
    work: Vector  # how much has been done, in units of about one exact distance


def new_sieve(space: Space, trees: SphereTrees, obstacles: int, floors: Array) -> Sieve:
    """Return a workspace for the broad phase.

    Args:
        space: The arm among its obstacles.
        trees: The arm's sphere trees.
        obstacles: The index of the first solid that is not the arm's.
        floors: The clearance that each pair must keep, m, shape (pairs,).
    """
    bodies = len(space.bodies) - 1
    solids = len(space.solids)
    pairs = len(floors)
    sieve = Sieve(
        np.ascontiguousarray(floors, float),
        np.empty((len(space.levers), solids), np.int32),
        np.empty((bodies, solids)),
        np.empty((solids // WIDTH + 1, 6, WIDTH), np.float32),
        np.zeros((bodies + 1, 5, 3 * WIDTH), np.float32),
        np.zeros((bodies, bodies + 3)),
        np.empty((len(trees.groups), 3)),
        np.empty(trees.joints.shape[1]),
        np.empty((bodies * solids + 1, 3), np.int64),
        np.empty(_DEEPEST * CHILDREN, np.uint32),
        np.empty((pairs + BACKLOG, 3), np.int64),
        np.zeros(pairs, np.int64),
        np.zeros(1),
    )
    lay_out(space.solids, space.pairs, obstacles, sieve)
    return sieve


def lay_out(solids: Records, pairs: NDArray[np.int64], obstacles: int, sieve: Sieve) -> None:
    """Fill in the parts of a sieve that depend on its floors and on the obstacles.

    The obstacles are the ``solids`` from the index ``obstacles`` on.
    """
    _lay_out(solids, np.ascontiguousarray(pairs, np.int64), obstacles, sieve)


@typed_kernel
def _lay_out(solids: SolidRecords, pairs: IndexRows, obstacles: int, sieve: Sieve) -> None:
    sieve.pair_of.fill(-1)
    sieve.pads.fill(-1.0)
    sieve.boxes.fill(NOWHERE)
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        sieve.pair_of[a, b], body = k, solids[a].body
        sieve.pads[body, b] = max(sieve.pads[body, b], sieve.floors[k], 0.0)
    for b in range(obstacles, len(solids)):
        solid, pad = solids[b], 0.0
        for body in range(len(sieve.pads)):
            pad = max(pad, sieve.pads[body, b])
        for axis in range(3):
            x, y, z = vec(solid.rotation[axis])
            half = dot((abs(x), abs(y), abs(z)), vec(solid.half))
            half += (
                solid.radius + 2.0 * pad + rounding_error(solid)
            )  # Twice is for a batch's factor.
            sieve.boxes[b // WIDTH, axis, b % WIDTH] = solid.centre[axis] - half
            sieve.boxes[b // WIDTH, 3 + axis, b % WIDTH] = solid.centre[axis] + half
    for lane in range(WIDTH):
        for axis in range(3):
            sieve.frames[0, axis, WIDTH * axis + lane] = 1.0


@routine
def set_line(
    space: Space, trees: SphereTrees, sieve: Sieve, start: Array, end: Array, factor: float
) -> float:
    """Set the line in joint space to check. Return a bound on how far any point moves on it, m.

    ``factor`` multiplies the floors. If it is not one, the line is only to be sampled, not proved.
    """
    bodies = space.bodies
    levers = trees.levers
    line = sieve.line
    farthest = 0.0
    for i in range(len(line)):
        body = bodies[i]
        first = body.ratio * start[body.driver] + body.shift
        line[i, 0] = first if body.slides else first - math.tau * np.rint(first / math.tau)
        line[i, 1] = body.ratio * (end[body.driver] - start[body.driver])
        for j in range(i + 1):
            line[i, 3 + j] = line[i, 2 + j] + abs(line[j, 1]) * levers[i, j]
        farthest = max(farthest, line[i, 3 + i])
    for g in range(len(trees.groups)):
        group, pad = trees.groups[g], 0.0
        for slot in range(group.first, group.last):
            pad = max(pad, factor * sieve.pads[group.outer, trees.members[slot]])
        since, until = close_span(space, trees, line, sieve.q, group, pad, factor == 1.0)
        put_vec(sieve.spans[g], (since, until, pad))
    return farthest


@inline
def rounding_error(solid: Records) -> float:
    """Return how much of a distance to a solid rounding to single precision could hide, m."""
    x, y, z = vec(solid.own_centre)
    return ROUNDING * (5.0 + abs(x) + abs(y) + abs(z) + solid.bound)
