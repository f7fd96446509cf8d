"""Joint states that name their joints, gathered into a `Log`."""

import math
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.report.logs.bag_reader import Topic
from arm_control.report.logs.joint_bytes import JointReader, Joints, joints_of
from arm_control.report.logs.log import Log


class NamedRows:
    """A driver may spread its joints over messages, so each list of names has a table."""

    def __init__(self, clocks: int = 1) -> None:
        self._tables: dict[tuple[str, ...], array[float]] = {}
        self._clocks = clocks

    @property
    def names(self) -> list[str]:
        """Every joint that has been named."""
        return list(dict.fromkeys(name for names in self._tables for name in names))

    def put(
        self, times: Iterable[float], names: tuple[str, ...], values: Iterable[Sequence[float]]
    ) -> None:
        """Take a time for each clock, and positions, velocities and efforts, which may be empty."""
        if (table := self._tables.get(names)) is None:
            table = self._tables[names] = array("d")
        table.extend(times)
        for part in values:
            table.extend(part if len(part) == len(names) else [math.nan] * len(names))

    def times(self, joint: str) -> Array:
        """A column for each clock, and a row for each time that the joint was named."""
        return self._rows(joint)[:, :-3]

    def log(self, joints: list[str], clock: int = 0) -> Log:
        """At the times of the first joint, in order and without repeats. All must be in `names`."""
        own = [self._rows(name)[:, [clock, -3, -2, -1]] for name in joints]
        own = [rows[np.unique(rows[:, 0], return_index=True)[1]] for rows in own]
        t = own[0][:, 0]
        q, dq, effort = np.empty((3, len(t), len(joints)))
        for i, rows in enumerate(own):
            same = np.array_equal(rows[:, 0], t)
            for k, values in enumerate((q, dq, effort), 1):
                values[:, i] = rows[:, k] if same else np.interp(t, rows[:, 0], rows[:, k])
        return Log(t, q, *(x if np.isfinite(x).all(axis=1).any() else None for x in (effort, dq)))

    def _rows(self, joint: str) -> Array:
        parts, first = [], self._clocks
        for names, table in self._tables.items():
            if joint in names:
                n, k = len(names), first + names.index(joint)
                rows = np.frombuffer(table).reshape(-1, first + 3 * n)
                parts.append(rows[:, [*range(first), k, k + n, k + 2 * n]])
        return np.vstack(parts)


class Series(NamedRows):
    """The JointState messages of one topic."""

    def __init__(self, topic: Topic) -> None:
        def general(data: bytes) -> Joints:
            return joints_of(topic.decode(data))

        super().__init__()
        self._decode = JointReader(general) if topic.is_cdr else general
        self.now = 0.0
        """The time of the last message."""

    def add(self, recorded: int, data: bytes) -> None:
        """Take a message. One with no stamp is timed by when it was recorded."""
        message = self._decode(data)
        self.now = (message.stamp or recorded) / 1e9
        if message.frame != "safe":  # The safe command answers no state.
            self.put((self.now,), tuple(message.name), message[3:])
