"""This checks eight positions on a line in joint space at once, for pairs that may be too near.

A broad phase finds the obstacles whose boxes a body's box meets. That body's tree of spheres is
then descended against each, and against the arm's own solids. No pair that is too near is missed.
"""

from typing import NamedTuple

import numpy as np

from arm_control.geometry.queries import Space
from arm_control.geometry.solids.convex import HULL
from arm_control.geometry.spheres.sieve import MASK, NOWHERE, PAIR, ROUNDING, Sieve, rounding_error
from arm_control.geometry.spheres.trees import CHILDREN, SphereTrees
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.lanes import (
    WIDTH,
    Lanes,
    absolute,
    below,
    counting,
    first_lane,
    highest,
    larger,
    lowest,
    root,
    sine_and_cosine,
    spread,
)
from arm_control.maths.simd import vectors
from arm_control.maths.vec3 import add, apply, dot, mat, put_vec, scale, sub, transpose, vec

_ORIGIN, _ROOT = 3, 4  # rows of a frame, after its axes


class Batch(NamedTuple):
    """This is eight evenly spaced places on the line, as shares of its length."""

    first: float
    step: float
    half: float  # how far to either side each answers for
    factor: float  # on the floors: the same as the line's, and at most two
    wary: float  # give up at a pair that is surely within this many floors, or never if it is zero
    number: int


@inline
def _placed(frame: Lanes, point: Lanes) -> Lanes:
    """Return in the root frame a point that is given in a body's frame."""
    return add(vec(frame[_ORIGIN]), apply(transpose(mat(frame)), point))


@inline
def _place(bodies: Records, trees: SphereTrees, line: Array, along: Lanes, frames: Lanes) -> None:
    """Do forward kinematics at eight places along the line."""
    for i in range(len(line)):
        body = bodies[i]
        parent = frames[body.parent + 1]
        before = transpose(mat(parent))
        frame = frames[i + 1]
        columns = transpose(mat(body.rotation))
        origin = _placed(parent, vec(body.offset))
        x = apply(before, columns[0])
        y = apply(before, columns[1])
        z = apply(before, columns[2])
        position = line[i, 0] + line[i, 1] * along
        if body.slides:
            origin = add(origin, scale(position, z))
        else:
            s, c = sine_and_cosine(position)
            x, y = add(scale(c, x), scale(s, y)), sub(scale(c, y), scale(s, x))
        put_vec(frame[0], x)
        put_vec(frame[1], y)
        put_vec(frame[2], z)
        put_vec(frame[_ORIGIN], origin)
        if trees.roots[i] >= 0:
            put_vec(frame[_ROOT], _placed(frame, vec(trees.nodes[trees.roots[i]].centre)))


@inline
def _travel(line: Array, outer: int, inner: int) -> float:
    """Return a bound on how far a body moves along the line, relative to an ancestor."""
    return float(line[outer, 3 + outer] - line[outer, 3 + inner])


@inline
def _closing(line: Array, body: int, other: int, fork: int) -> float:
    """Return a bound on how much nearer two bodies come along the line. ``fork`` carries both."""
    travel = _travel(line, body, fork)
    return travel if other == fork else travel + _travel(line, other, fork)


@inline
def _meets(centre: Lanes, other: Lanes, reach: float) -> bool:
    apart = sub(centre, other)
    return bool(below(dot(apart, apart), reach * reach))


@inline
def _obstacles_near(trees: SphereTrees, sieve: Sieve, half: float) -> int:
    """List in ``sieve.near`` each body and obstacle whose boxes meet. Return the count."""
    frames = vectors(sieve.frames)
    boxes = vectors(sieve.boxes)
    count = 0
    for i in range(len(sieve.line) - 1, -1, -1):
        if trees.roots[i] < 0:
            continue
        x, y, z = vec(frames[i + 1, _ROOT])
        reach = trees.nodes[trees.roots[i]].radius + half * _travel(sieve.line, i, -1)
        low = lowest(x), lowest(y), lowest(z)
        high = highest(x), highest(y), highest(z)
        for block in range(len(sieve.pair_of) // WIDTH, len(boxes)):
            box, gap = boxes[block], spread(-NOWHERE)
            for axis in range(3):
                gap = larger(gap, larger(box[axis, 0] - high[axis], low[axis] - box[3 + axis, 0]))
            mask = below(gap, reach)
            while mask:
                b = block * WIDTH + first_lane(mask)
                mask = mask & (mask - 1)
                put_vec(sieve.near[count], (i, b, -1))
                count += sieve.pads[i, b] >= 0.0
    return count


@inline
def _own_near(space: Space, trees: SphereTrees, sieve: Sieve, batch: Batch, count: int) -> int:
    """Add to ``sieve.near`` the arm's own solids that a body may be near. Return the new count."""
    frames = vectors(sieve.frames)
    last = batch.first + (WIDTH - 1) * batch.step
    for g in range(len(trees.groups)):
        group = trees.groups[g]
        since, until, pad = vec(sieve.spans[g])
        if until < batch.first - batch.half or since > last + batch.half:
            continue
        inner = frames[group.inner + 1]
        centre = vec(frames[group.outer + 1, _ROOT])
        reach = trees.nodes[trees.roots[group.outer]].radius + pad + 10.0 * ROUNDING
        reach += batch.half * _closing(sieve.line, group.outer, group.inner, group.fork)
        if _meets(centre, _placed(inner, vec(group.centre)), reach + group.radius):
            for slot in range(group.first, group.last):
                b = space.solids[trees.members[slot]]
                put_vec(sieve.near[count], (group.outer, trees.members[slot], group.fork))
                count += _meets(centre, _placed(inner, vec(b.own_centre)), reach + b.bound)
    return count


@inline
def _point_seen_from(b: Records, frames: Lanes, point: Lanes) -> Lanes:
    """Return in a solid's frame a point that is given in the root frame."""
    if b.body >= 0:
        point = apply(mat(frames[b.body + 1]), sub(point, vec(frames[b.body + 1, _ORIGIN])))
    return apply(transpose(mat(b.own_rotation)), sub(point, vec(b.own_centre)))


@inline
def _axes_seen_from(b: Records, frames: Lanes, body: int) -> Lanes:
    """Return a body's rotation in a solid's frame."""
    x, y, z = mat(frames[body + 1])
    if b.body >= 0:
        axes = mat(frames[b.body + 1])
        x = apply(axes, x)
        y = apply(axes, y)
        z = apply(axes, z)
    own = transpose(mat(b.own_rotation))
    return transpose((apply(own, x), apply(own, y), apply(own, z)))


@inline
def _squared_gap(point: Lanes, half: Lanes, girth: Lanes) -> Lanes:
    """Return the squared distance to the intersection of a box and a cylinder about its z axis."""
    x, y, z = point
    radial = larger(root(x * x + y * y) - girth, 0.0)
    x = larger(absolute(x) - half[0], 0.0)
    y = larger(absolute(y) - half[1], 0.0)
    z = larger(absolute(z) - half[2], 0.0)
    return larger(x * x + y * y, radial * radial) + z * z


@inline
def _suspect(sieve: Sieve, suspect: tuple[int, int, int], begun: int, used: int) -> int:
    """Add a suspect, or add its lanes to its row from ``begun`` on. Return the new count."""
    pair, mask, number = suspect
    slot = sieve.slots[pair]
    if begun <= slot and slot < used and sieve.suspects[slot, PAIR] == pair:
        sieve.suspects[slot, MASK] |= mask
        return used
    sieve.slots[pair] = used
    put_vec(sieve.suspects[used], (pair, mask, number))
    return used + 1


@routine
def sift(space: Space, trees: SphereTrees, sieve: Sieve, batch: Batch, used: int) -> int:
    """Add a batch's suspects to the ``used`` ones, and return their count.

    If the batch is ``wary`` and a suspect is surely too near, return ``-1 - pair`` instead.
    """
    frames = vectors(sieve.frames)
    stack = sieve.stack
    visited = 0
    factor = batch.factor
    _place(space.bodies, trees, sieve.line, batch.first + counting(batch.step), frames)
    count = _obstacles_near(trees, sieve, batch.half)
    count = _own_near(space, trees, sieve, batch, count)
    begun = used
    for row in range(count):
        body = sieve.near[row, 0]
        other = sieve.near[row, 1]
        fork = sieve.near[row, 2]
        b = space.solids[other]
        half = spread(b.half[0]), spread(b.half[1]), spread(b.half[2])
        girth = spread(b.girth)
        slack = rounding_error(b)
        swept = b.radius + slack + batch.half * _closing(sieve.line, body, b.body, fork)
        pad = spread(swept + factor * sieve.pads[body, other])
        depth = 1
        stack[0] = trees.roots[body]
        reach = pad + trees.nodes[stack[0]].radius
        centre = _point_seen_from(b, frames, vec(frames[body + 1, _ROOT]))
        if not below(_squared_gap(centre, half, girth), reach * reach):
            continue
        rotation = _axes_seen_from(b, frames, body)
        origin = _point_seen_from(b, frames, vec(frames[body + 1, _ORIGIN]))
        while depth:
            depth -= 1
            node = trees.nodes[stack[np.uint32(depth)]]
            if node.piece < 0:  # With no branch on what they say, the four are tested together.
                visited, first = visited + 1, node.child
                for k in range(CHILDREN):
                    child = trees.nodes[np.uint32(first + k)]
                    stack[np.uint32(depth)] = first + k
                    gap = _squared_gap(add(origin, apply(rotation, vec(child.centre))), half, girth)
                    depth += below(gap, (pad + child.radius) * (pad + child.radius)) != 0
                continue
            pair = sieve.pair_of[node.piece, other]
            if pair < 0:
                continue
            gap = _squared_gap(add(origin, apply(rotation, vec(node.centre))), half, girth)
            doubt = node.radius + factor * sieve.floors[pair] + swept
            sure = node.inside + batch.wary * sieve.floors[pair] + b.radius - slack
            sure = max(min(sure, doubt), 0.0)
            if batch.wary and b.kind != HULL and below(gap, sure * sure):
                sieve.work[0] += 1 + visited / 12
                return int(-1 - pair)
            mask = below(gap, doubt * doubt)
            if mask:
                used = _suspect(sieve, (pair, mask, batch.number), begun, used)
    sieve.work[0] += 2 + visited / 12 + len(sieve.boxes) / 20
    return used
