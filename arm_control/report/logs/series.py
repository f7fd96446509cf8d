"""The gathering into a `Log` of joint states that each name their joints."""

import math
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from arm_control.errors import warn
from arm_control.maths.arrays import Array
from arm_control.report.logs.bag_reader import Topic
from arm_control.report.logs.joint_bytes import JointReader, Joints, joints_of
from arm_control.report.logs.log import Log

# Each row begins with two times: its stamp, and its time of arrival.
_CLOCKS = 2
# On a clock that began at zero, the first other stamp comes within this many usual steps.
_SOON = 10


def is_stamped(times: Array) -> bool:
    """Return whether (rows, 2) stamps and times of arrival are to be timed by the stamps."""
    stamps, arrivals = np.nan_to_num(times).T
    return bool(stamps.any() or not arrivals.any())


def timed(times: Array) -> Array:
    """Return one time for each row of a stamp and a time of arrival. The two are never mixed.

    A stamp of zero is a time on a clock that begins there, as a simulator's does. On any other it
    means that none was given, and the row's time is NaN.
    """
    if not is_stamped(times):
        return times[:, 1]
    stamps = times[:, 0]
    later = np.unique(stamps[np.nan_to_num(stamps) != 0])
    if len(later) < 2 or later[0] <= _SOON * np.median(np.diff(later)):
        return stamps
    return np.where(stamps == 0, np.nan, stamps)


class NamedRows:
    """A collector of rows that name their joints.

    A driver may spread its joints over several messages, so each list of names has its own table.
    """

    def __init__(self) -> None:
        self._tables: dict[tuple[str, ...], array[float]] = {}

    @property
    def names(self) -> list[str]:
        """The name of every joint that any row has had."""
        return list(dict.fromkeys(name for names in self._tables for name in names))

    def put(
        self, times: Iterable[float], names: tuple[str, ...], values: Iterable[Sequence[float]]
    ) -> None:
        """Add a row.

        Args:
            times: The stamp and the time of arrival.
            names: The joints that the row is for.
            values: The positions, the velocities and the efforts. Any of the three that lacks a
                value for each joint is stored as NaN.
        """
        if (table := self._tables.get(names)) is None:
            table = self._tables[names] = array("d")
        table.extend(times)
        for part in values:
            table.extend(part if len(part) == len(names) else [math.nan] * len(names))

    def times(self, joint: str) -> Array:
        """Return the stamp and the time of arrival of each row that names a joint."""
        return self._rows(joint)[:, :-3]

    def log(self, joints: list[str]) -> Log:
        """Return a log of ``joints``, which must all be in `names`.

        The log has the first joint's times, in order and without repeats. The other joints are
        interpolated to those times.
        """
        own = [np.column_stack([timed(x[:, :2]), x[:, 2:]]) for x in map(self._rows, joints)]
        if untimed := int(np.isnan(own[0][:, 0]).sum()):
            warn(f"{untimed} rows with no time are left out")
        own = [rows[np.isfinite(rows[:, 0])] for rows in own]
        own = [rows[np.unique(rows[:, 0], return_index=True)[1]] for rows in own]
        t = own[0][:, 0]
        q, dq, effort = np.empty((3, len(t), len(joints)))
        for i, rows in enumerate(own):
            same = np.array_equal(rows[:, 0], t)
            for k, values in enumerate((q, dq, effort), 1):
                values[:, i] = rows[:, k] if same else np.interp(t, rows[:, 0], rows[:, k])
        return Log(t, q, *(x if np.isfinite(x).all(axis=1).any() else None for x in (effort, dq)))

    def _rows(self, joint: str) -> Array:
        """Return a joint's rows of stamp, time of arrival, position, velocity and effort."""
        parts = []
        first = _CLOCKS
        for names, table in self._tables.items():
            if joint in names:
                n = len(names)
                k = first + names.index(joint)
                rows = np.frombuffer(table).reshape(-1, first + 3 * n)
                parts.append(rows[:, [*range(first), k, k + n, k + 2 * n]])
        return np.vstack(parts)


class Series(NamedRows):
    """A collector of the JointState messages of one topic."""

    def __init__(self, topic: Topic) -> None:
        def general(data: bytes) -> Joints:
            return joints_of(topic.decode(data))

        super().__init__()
        self._decode = JointReader(general) if topic.is_cdr else general
        self.now = 0.0
        """The time of the last message, in s."""
        self.stamped = False
        """Whether any message has had a stamp."""

    def add(self, recorded: int, data: bytes) -> None:
        """Add a serialised message, with the time at which it was recorded, in nanoseconds."""
        message = self._decode(data)
        self.stamped = self.stamped or bool(message.stamp)
        if message.stamp or not self.stamped:
            self.now = (message.stamp or recorded) / 1e9
        if message.frame != "safe":  # The safe command answers no state.
            self.put((message.stamp / 1e9, recorded / 1e9), tuple(message.name), message[3:])
