"""What a log holds, whatever file it came from."""

from typing import NamedTuple

from arm_control.maths.arrays import Array


class Log(NamedTuple):
    """A row for each sample, and a column for each driven joint. What was not logged is None."""

    t: Array
    q: Array
    effort: Array | None
    dq: Array | None
