"""The sampling of a running arm for recordings, which may be written in another process."""

import math
import secrets
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.report.diagnostics import outcome_values, status_values
from arm_control.report.logs.about import loose_poses, scene_text
from arm_control.report.logs.actions import action_text
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.loop import Phase
from arm_control.runtime.station import Observer, Station
from arm_control.settings.vocabulary import Settings

Entry = tuple[Any, ...]
"""The name of a method of `RunWriter`, and then its arguments."""
BATCH = 50
"""The most samples that are handed over at a time. Encoding more would hold the loop up."""
# The arm's time between reports of the status, in s, which is one frame of the page.
_REPORT_PERIOD = 0.04
# The largest time that fits in a ROS stamp, in s.
_LATEST_STAMP = 2.0**31
# The scene is not written again for a loose object that moves less than this, in m or rad.
_AT_REST = 1e-6
# Another process that leaves this many samples waiting, which is 30 s at 1 kHz, has gone.
_LONGEST_BACKLOG = 30_000


class Sampler(Observer):
    """A queue of an arm's states, commands, status and scene, and of the actions that it is given.

    The loop's thread only copies values. Whichever thread calls `take` converts them.

    Args:
        settings: A function that returns the settings in force.
        effort: A function that returns the efforts that the drives apply, or None.
        backlog: The number of waiting samples at which the sampler gives up.
    """

    def __init__(
        self, settings: Callable[[], Settings], effort: Callable[[], Array | None], backlog: float
    ) -> None:
        self._settings = settings
        self._effort = effort
        self._backlog = backlog
        self._samples = deque[Callable[[], Iterator[Entry]]]()
        self.ended = False
        """Whether no more samples are taken."""
        self.overrun = False
        """Whether the sampler has ended because nobody took its samples."""
        self._state: object = None
        self._task: object = None
        self._shown: Snapshot | None = None
        self._last = -math.inf
        self._shift = 0.0
        self._report_due = -math.inf

    def sample(self, station: Station) -> None:
        """Queue the newest state and command, and a report if one is due."""
        loop = station.loop
        state = loop.state
        if state is self._state or not state or self.ended:
            return
        if len(self._samples) > self._backlog:
            self.ended = self.overrun = True
            return
        # The stamps are the driver's, unless its clock is no ROS clock or has begun again.
        t = state.t + self._shift
        if not (self._last < t < _LATEST_STAMP and t >= 0):
            t = max(self._last + loop.controller.dt, 0.0)
            self._shift = t - state.t
        self._state = state
        self._last = t
        stamp = round(t * 1e9)
        current = loop.controller.task
        task = current and (current.id, current.outcome)
        if task != self._task or t >= self._report_due:
            self._task = task
            self._report_due = t + _REPORT_PERIOD
            self._queue_report(station, stamp)
        measured = state.q, state.dq, self._effort()
        rows = (None if row is None else row.copy() for row in measured)
        entries: list[Entry] = [("state", stamp, *rows)]
        if loop.phase is Phase.DRIVING and (sent := loop.controller.last.command.sent) is not None:
            entries.append(("command", stamp, np.array(sent)))
        self._samples.append(entries.__iter__)

    def note(self, station: Station, ticket: Ticket) -> None:
        """Queue an action, with the stamp of the newest state."""
        self.sample(station)
        if self._state and not self.ended:
            refusal = str(ticket.error or "")
            self._samples.append(partial(_action, self._last, self._shift, ticket, refusal))

    def take(self) -> list[Entry]:
        """Return the oldest entries, or none if all have been taken."""
        count = min(len(self._samples), BATCH)
        return [entry for _ in range(count) for entry in self._samples.popleft()()]

    def _queue_report(self, station: Station, stamp: int) -> None:
        loop = station.loop
        now = station.executive.look()
        if now.status.given_at is not None:
            now = now._replace(
                status=replace(now.status, given_at=now.status.given_at + self._shift)
            )
        outcomes = loop.recent.outcomes()
        self._samples.append(partial(self._report, stamp, now, self._settings(), outcomes))
        if loop.driver.fingers and (width := loop.driver.fingers.width) is not None:
            self._samples.append([("fingers", stamp, width)].__iter__)

    def _report(
        self, stamp: int, now: Snapshot, settings: Settings, outcomes: dict[int, str]
    ) -> Iterator[Entry]:
        """Yield the status, the wrench and, if it has changed, the scene."""
        values = status_values(now.status, settings) | outcome_values(outcomes)
        yield "status", stamp, now.status.message, values
        yield "wrench", stamp, now.wrench
        if not (self._shown and _same_scene(self._shown, now)):
            self._shown = now
            yield "scene", stamp, scene_text(now.scene.with_poses(now.poses), now.tool)


class Samplers:
    """The samplers of one arm, each of which has a key. Any thread may call the methods.

    Args:
        observers: The observers of the arm's `Station`, which the samplers join.
        settings: A function that returns the settings in force.
        effort: A function that returns the efforts that the drives apply, or None.
    """

    def __init__(
        self,
        observers: list[Observer],
        settings: Callable[[], Settings],
        effort: Callable[[], Array | None] = lambda: None,
    ) -> None:
        self._observers = observers
        self._make = partial(Sampler, settings, effort)
        self._open: dict[str, Sampler] = {}

    @property
    def services(self) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
        """The calls by which a script in another process uses the samplers."""
        return {
            "open_samples": lambda _: self.open(_LONGEST_BACKLOG),
            "take_samples": lambda arguments: self.take(arguments["key"], arguments["last"]),
        }

    def open(self, backlog: float = math.inf) -> str:
        """Start a `Sampler`, and return its key."""
        for key in [key for key, each in tuple(self._open.items()) if each.overrun]:
            self._observers.remove(self._open.pop(key))
        key = secrets.token_hex(8)
        self._open[key] = sampler = self._make(backlog)
        self._observers.append(sampler)
        return key

    def take(self, key: str, last: bool) -> list[Entry]:
        """Return a sampler's oldest entries. With ``last`` it ends, and goes once it has none.

        Raises:
            ArmControlError: The sampler has given up, and all that it had has been taken.
        """
        sampler = self._open.get(key)
        if sampler:
            sampler.ended = sampler.ended or last
            ended = sampler.ended
            if (entries := sampler.take()) or not ended:
                return entries
            self._observers.remove(self._open.pop(key))
        if not sampler or sampler.overrun:
            raise ArmControlError("the script was held up for too long to keep the arm's samples")
        return []


def _action(t: float, shift: float, ticket: Ticket, refusal: str) -> Iterator[Entry]:
    """Yield an action. A chunk's ``start`` is shifted as the stamps are."""
    arguments = dict(ticket.arguments)
    if arguments.get("start") is not None:
        arguments["start"] += shift
    yield "action", round(t * 1e9), action_text(t, ticket.call, arguments, refusal)


def _same_scene(old: Snapshot, new: Snapshot) -> bool:
    if old.scene is not new.scene or old.tool is not new.tool:
        return False
    if old.poses.keys() != new.poses.keys():
        return False
    loose = loose_poses(new.scene, new.poses)
    return all(np.abs(old.poses[key] - pose).max() < _AT_REST for key, pose in loose.items())
