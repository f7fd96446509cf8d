"""The JointState messages of one topic, gathered into a `Log`."""

import math
from array import array

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.report.logs.bag_reader import Topic
from arm_control.report.logs.joint_bytes import JointReader, Joints, joints_of
from arm_control.report.logs.log import Log


class Series:
    """A driver may spread its joints over messages, so each list of names has a table."""

    def __init__(self, topic: Topic) -> None:
        def general(data: bytes) -> Joints:
            return joints_of(topic.decode(data))

        self._decode = JointReader(general) if topic.is_cdr else general
        self._tables: dict[tuple[str, ...], array[float]] = {}
        self.now = 0.0
        """The time of the last message."""

    @property
    def names(self) -> list[str]:
        """Every joint that has been named."""
        return list(dict.fromkeys(name for names in self._tables for name in names))

    def add(self, recorded: int, data: bytes) -> None:
        """Take a message. One with no stamp is timed by when it was recorded."""
        message = self._decode(data)
        self.now, n = (message.stamp or recorded) / 1e9, len(message.name)
        if message.frame == "safe":  # It answers no state.
            return
        if (table := self._tables.get(names := tuple(message.name))) is None:
            table = self._tables[names] = array("d")
        table.append(self.now)
        for values in message[3:]:
            table.extend(values if len(values) == n else [math.nan] * n)

    def log(self, joints: list[str]) -> Log:
        """At the times of the first joint, in order and without repeats. All must be in `names`."""
        own = [self._column(name) for name in joints]
        t = own[0][:, 0]
        q, dq, effort = np.empty((3, len(t), len(joints)))
        for i, rows in enumerate(own):
            for k, values in enumerate((q, dq, effort), 1):
                same = np.array_equal(rows[:, 0], t)
                values[:, i] = rows[:, k] if same else np.interp(t, rows[:, 0], rows[:, k])
        if not np.isnan(q).all():
            t, q, dq, effort = (x[np.isfinite(q).all(axis=1)] for x in (t, q, dq, effort))
        return Log(t, q, *(x if np.isfinite(x).all() else None for x in (effort, dq)))

    def _column(self, joint: str) -> Array:
        parts = []
        for names, table in self._tables.items():
            if joint in names:
                n, k = len(names), 1 + names.index(joint)
                parts.append(
                    np.frombuffer(table).reshape(-1, 1 + 3 * n)[:, [0, k, k + n, k + 2 * n]]
                )
        rows = np.vstack(parts)
        return np.asarray(rows[np.unique(rows[:, 0], return_index=True)[1]])
