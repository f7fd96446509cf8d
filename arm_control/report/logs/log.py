"""The `Log` of joint values, which every reader returns whatever the file's format."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError, warn
from arm_control.maths.arrays import Array

STATES = "joint_states"
# A quantity that less than this fraction of the rows have counts as not logged.
_LEAST_SHARE = 0.1

Say = Callable[[str], object]
"""A callback that is told, in a sentence, what a reader took from a file."""


class Log(NamedTuple):
    """The driven joints' values over time, in SI units. A quantity that was not logged is None.

    ``t`` has shape (samples,). ``q``, ``effort`` and ``dq`` have shape (samples, joints).
    """

    t: Array
    q: Array
    effort: Array | None
    dq: Array | None


def whole_rows(log: Log, source: object) -> Log:
    """Return a log without its incomplete rows, and warn of them under the name ``source``.

    Efforts or velocities that few rows have are dropped instead, with a warning too.

    Raises:
        ArmControlError: No row has a time and every position.
    """
    whole = np.isfinite(log.t) & np.isfinite(log.q).all(axis=1)
    if not whole.any():
        raise ArmControlError("it has no complete row of times and positions")
    optional = []
    for name, values in (("efforts", log.effort), ("velocities", log.dq)):
        rows = whole & (values is not None and np.isfinite(values).all(axis=1))
        logged = rows.sum() >= _LEAST_SHARE * whole.sum()
        if not logged and values is not None and np.isfinite(values).any():
            warn(f"{source}: only {rows.sum()} of {whole.sum()} rows have {name}, so none are used")
        whole = rows if logged else whole
        optional.append(values if logged else None)
    if whole.all():
        return Log(log.t, log.q, *optional)
    warn(f"{source}: {np.sum(~whole)} rows with missing values are left out")
    return Log(log.t[whole], log.q[whole], *(x if x is None else x[whole] for x in optional))


def choose_topic(topics: Collection[str], wanted: str) -> str:
    """Return the topic ``wanted`` in any namespace, or by default the only topic there is.

    Raises:
        ArmControlError: No topic fits, or several do.
    """
    name = "/" + wanted.strip("/")
    found = [topic for topic in topics if "/" + topic.strip("/") == name]
    found = found or [topic for topic in topics if topic.endswith(name)]
    if not found and wanted == STATES:
        found = list(topics)
    if len(found) != 1:
        problem = "several topics could be meant" if found else f"it has no topic {wanted}"
        raise ArmControlError(
            f"{problem}; give joint_states_topic:= one of {', '.join(sorted(topics))}"
        )
    return found[0]
