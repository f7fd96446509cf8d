"""What a log holds, whatever file it came from."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError, warn
from arm_control.maths.arrays import Array

STATES = "joint_states"
_LEAST_SHARE = 0.1  # of the rows; a quantity that fewer have counts as not logged

Say = Callable[[str], object]
"""Is told what a reader took from a file."""


class Log(NamedTuple):
    """A row for each sample, and a column for each driven joint. What was not logged is None."""

    t: Array
    q: Array
    effort: Array | None
    dq: Array | None


def whole_rows(log: Log, source: object) -> Log:
    """Leave out, with a warning, the rows in which a value is missing."""
    whole = np.isfinite(log.t) & np.isfinite(log.q).all(axis=1)
    if not whole.any():
        raise ArmControlError("it has no complete row of times and positions")
    optional = []
    for values in (log.effort, log.dq):
        rows = whole & (values is not None and np.isfinite(values).all(axis=1))
        logged = rows.sum() >= _LEAST_SHARE * whole.sum()
        whole = rows if logged else whole
        optional.append(values if logged else None)
    if whole.all():
        return Log(log.t, log.q, *optional)
    warn(f"{source}: {np.sum(~whole)} rows with missing values are left out")
    return Log(log.t[whole], log.q[whole], *(x if x is None else x[whole] for x in optional))


def choose_topic(topics: Collection[str], wanted: str) -> str:
    """Return the topic that was asked for, in any namespace, or else the only one."""
    name = "/" + wanted.strip("/")
    found = [topic for topic in topics if "/" + topic.strip("/") == name]
    found = found or [topic for topic in topics if topic.endswith(name)]
    if len(found := found or [*topics] * (wanted == STATES)) != 1:
        problem = "several topics could be meant" if found else f"it has no topic {wanted}"
        raise ArmControlError(
            f"{problem}; give joint_states_topic:= one of {', '.join(sorted(topics))}"
        )
    return found[0]
