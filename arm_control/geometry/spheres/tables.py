"""Distance tables serve links that are built so close that spheres can never tell them apart.

With at most two joints between them, a lower bound on their distance is kept in a table over
those two. A cell is worked out when a line first crosses it.
"""

import math

from arm_control.geometry.queries import Space, place_solid
from arm_control.geometry.solids.distance import rough_distance, separation
from arm_control.geometry.spheres.trees import CELLS, SphereTrees
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.spatial import at_point, spatial
from arm_control.maths.vec3 import cross, dot, norm, vec
from arm_control.model.kinematics import place

_BLOCK = 4  # cells along the edge of a block, which one bound often clears as a whole
_FINEST = 4  # parts along a cell's edge: the bound then loses a millimetre or so
_STRIDE = 3  # cells from one sample to the next
_LONGEST = 4096  # cells on one line


@inline
def _least_around(space: Space, joints: Array, pair: int, half: float, enough: float) -> float:
    """Return a lower bound on a pair's distance within ``half`` cells of where the frames are."""
    first = space.pairs[pair, 0]
    a = space.solids[first]
    b = space.solids[space.pairs[pair, 1]]
    reach = 0.0
    turning = 0.0
    place_solid(a, space.frames)
    place_solid(b, space.frames)
    j = a.body
    while j != b.body:
        reach += half / joints[1, j] * space.levers[first, j]
        turning += 0.0 if space.bodies[j].slides else half / joints[1, j]
        j = space.bodies[j].parent
    if rough_distance(a, b) - reach >= enough:
        return math.inf
    gap, normal, _ = separation(space, a, b, enough + reach, 0.02)
    across = reach * turning
    j = a.body
    while j != b.body:
        axis = spatial(space.frames[j].axis)
        speed = abs(dot(normal, at_point(axis, vec(a.centre))))
        across += half / joints[1, j] * (speed + norm(cross(axis[0], normal)) * a.bound)
        j = space.bodies[j].parent
    return gap - min(reach, across)


@routine
def _least_close(
    space: Space, trees: SphereTrees, group: Records, q: Array, square: tuple[float, float, float]
) -> float:
    """Return the least of a group's bounds that are close, or infinity if none is.

    The bounds hold in a ``square``: its first row, its first column and its width, in cells.
    """
    row, column, width = square
    joints = trees.joints
    for j in range(len(q)):
        q[j] = joints[0, j] + ((row if j == group.next else column) + width / 2) / joints[1, j]
    place(space.bodies, q, space.frames)
    least = math.inf
    for slot in range(group.last, group.end):
        close = trees.close[trees.members[slot]]
        bound = _least_around(space, joints, trees.members[slot], width / 2, close)
        least = min(least, bound) if bound < close else least
    return least


@routine
def _fill(
    space: Space, trees: SphereTrees, group: Records, q: Array, row: int, column: int
) -> None:
    """Give a cell the least of the bounds that are close, in ever finer parts while any is."""
    cells = trees.tables[group.table]
    top, left = row - row % _BLOCK, column - column % _BLOCK
    if _least_close(space, trees, group, q, (float(top), float(left), float(_BLOCK))) == math.inf:
        for k in range(_BLOCK * _BLOCK):
            cells[top + k // _BLOCK, left + k % _BLOCK] = math.inf
        return
    parts = 1
    least = -math.inf
    while least < math.inf and parts <= _FINEST:
        least = math.inf
        for part in range(parts * parts):
            square = row + part // parts / parts, column + part % parts / parts, 1 / parts
            least = min(least, _least_close(space, trees, group, q, square))
        parts *= 2 if parts == 1 or least > 0.0 else 2 * _FINEST  # It may well touch.
    cells[row, column] = least * (1.0 - 1e-6)  # It is rounded to a single.


@inline
def _cell(joints: Array, j: int, position: float) -> int:
    """Return the cell of a joint's position, or a negative number if it is outside the table."""
    cell = math.floor((position - joints[0, j]) * joints[1, j])
    return cell % CELLS if joints[2, j] else cell if cell < CELLS else -1


@inline
def close_span(
    space: Space,
    trees: SphereTrees,
    line: Array,
    q: Array,
    group: Records,
    distance: float,
    surely: bool,
) -> tuple[float, float]:
    """Return the first and last share of a `Sieve`'s line at which a group may be that near.

    To know it ``surely`` takes all four cells that hold each step, which is no longer than one.
    """
    joints = trees.joints
    i = group.next
    j = group.outer
    crossed = max(abs(line[i, 1]) * joints[1, i], abs(line[j, 1]) * joints[1, j])
    if group.table < 0 or crossed > _LONGEST:
        return 0.0, 1.0
    steps = int(crossed if surely else crossed / _STRIDE) + 1
    cells = trees.tables[group.table]
    share = 1 / steps
    since = math.inf
    until = -math.inf
    rows = 0, _cell(joints, i, line[i, 0])
    columns = 0, _cell(joints, j, line[j, 0])
    for step in range(1, steps + 1):
        rows = rows[1], _cell(joints, i, line[i, 0] + step * share * line[i, 1])
        columns = columns[1], _cell(joints, j, line[j, 0] + step * share * line[j, 1])
        for corner in range(0 if surely else 3, 4):
            row = rows[1] if corner & 1 else rows[0]
            column = columns[1] if corner & 2 else columns[0]
            known = row >= 0 and column >= 0
            if known and cells[row, column] >= distance:
                continue
            if known and math.isnan(cells[row, column]):
                _fill(space, trees, group, q, row, column)
            if not known or cells[row, column] < distance:
                since = min(since, (step - 1) * share)
                until = step * share
    return since, until
