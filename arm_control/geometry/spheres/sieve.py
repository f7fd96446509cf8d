"""The tables and the workspace for `sifting`, and the line that is being sifted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.queries import Space
from arm_control.geometry.spheres.tables import close_span
from arm_control.geometry.spheres.trees import CHILDREN, SphereTrees
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.lanes import (
    WIDTH,
)
from arm_control.maths.vec3 import dot, put_vec, vec

BACKLOG = 256
"""How many suspects may be left waiting when `sift` is called."""
PAIR, MASK, NUMBER = range(3)
ROUNDING = 2e-6  # of a length: what singles may lose in a chain of products
NOWHERE = 1e30
_DEEPEST = 16  # levels of a tree, which would hold a billion spheres


class Sieve(NamedTuple):
    """What each pair of a world must keep, laid out for sifting, and the workspace."""

    floors: Array  # for each pair
    pair_of: NDArray[np.int32]  # for each moving solid and any other; or -1
    pads: Array  # for each body and solid, the highest floor of their pairs; or -1
    boxes: NDArray[np.float32]  # the obstacles' lowest and highest corners, eight in a block
    frames: NDArray[np.float32]  # the base's and then each body's, in lanes
    line: Array  # for each body: its joint's first position, its change, and sums of travel
    spans: Array  # for each group: where on the line its table leaves doubt, and its highest floor
    q: Array  # scratch
    near: NDArray[np.int64]  # rows of a body and a solid that the broad phase has let through
    stack: NDArray[np.uint32]  # of nodes
    suspects: NDArray[np.int64]  # rows of a pair, the mask of its lanes, and its batch's number
    slots: NDArray[np.int64]  # for each pair, its row there, if that row agrees
    work: Array  # how much has been done, in units of about one exact distance


def new_sieve(space: Space, trees: SphereTrees, obstacles: int, floors: Array) -> Sieve:
    """Return a workspace. ``obstacles`` is the first solid that is not the arm's."""
    bodies, solids, pairs = len(space.bodies) - 1, len(space.solids), len(floors)
    sieve = Sieve(
        floors,
        np.empty((len(space.levers), solids), np.int32),
        np.empty((bodies, solids)),
        np.empty((solids // WIDTH + 1, 6, WIDTH), np.float32),
        np.zeros((bodies + 1, 5, 3 * WIDTH), np.float32),
        np.zeros((bodies, bodies + 3)),
        np.empty((len(trees.groups), 3)),
        np.empty(trees.joints.shape[1]),
        np.empty((bodies * solids + 1, 2), np.int64),
        np.empty(_DEEPEST * CHILDREN, np.uint32),
        np.empty((pairs + BACKLOG, 3), np.int64),
        np.zeros(pairs, np.int64),
        np.zeros(1),
    )
    lay_out(space.solids, space.pairs, obstacles, sieve)
    return sieve


@kernel
def lay_out(solids: Records, pairs: NDArray[np.int64], obstacles: int, sieve: Sieve) -> None:
    """Fill in what depends on the floors, and on the solids from ``obstacles`` on."""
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
            half += solid.radius + 2.0 * pad + slack_of(solid)  # Twice is for a batch's factor.
            sieve.boxes[b // WIDTH, axis, b % WIDTH] = solid.centre[axis] - half
            sieve.boxes[b // WIDTH, 3 + axis, b % WIDTH] = solid.centre[axis] + half
    for lane in range(WIDTH):
        for axis in range(3):
            sieve.frames[0, axis, WIDTH * axis + lane] = 1.0


@routine
def take_line(
    space: Space, trees: SphereTrees, sieve: Sieve, start: Array, end: Array, factor: float
) -> float:
    """Make a line the one to sift. Return a bound on how far any point of the arm moves on it.

    With any ``factor`` on the floors but one, it is only to be sampled.
    """
    bodies, levers, line, farthest = space.bodies, trees.levers, sieve.line, 0.0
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
def slack_of(solid: Records) -> float:
    """Return what rounding to singles could hide of a distance to it."""
    x, y, z = vec(solid.own_centre)
    return ROUNDING * (5.0 + abs(x) + abs(y) + abs(z) + solid.bound)
