"""The recorder that the setting ``record`` starts, for an arm whose loop runs with no ROS."""

import math
import threading
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, warn
from arm_control.report.diagnostics import outcome_values, status_values
from arm_control.report.logs.about import loose_poses
from arm_control.report.logs.run_writer import RunWriter
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.calls.records import Snapshot
from arm_control.runtime.loop import Phase
from arm_control.runtime.station import Station
from arm_control.settings.vocabulary import Settings

# The wall-clock time between writes to the file, in s, as in arm_recorder.
_FLUSH_PERIOD = 0.02
# The arm's time between reports of the status, in s, which is one frame of the page.
_REPORT_PERIOD = 0.04
# The largest time that fits in a ROS stamp, in s.
_LATEST_STAMP = 2.0**31
# The scene is not written again for a loose object that moves less than this, in m or rad.
_AT_REST = 1e-6


class Recorder:
    """A recorder of an arm's states, commands, status and scene.

    The loop's thread only takes samples, and a thread of the recorder's own writes them.

    Raises:
        ArmControlError: The folder that ``record`` names cannot be written.
    """

    def __init__(self, backend: Backend, station: Station) -> None:
        self._backend = backend
        self._station = station
        self._folder = Path(backend.settings.record).expanduser()
        try:
            settings = replace(backend.settings, hardware=backend.real)
            self._writer = RunWriter(self._folder, backend.robot, settings)
        except OSError as error:
            raise ArmControlError(f"record: cannot write {self._folder}: {error}") from None
        self._samples = deque[tuple[Any, ...]]()
        self._closing = threading.Event()
        self._state: object = None
        self._task: object = None
        self._shown: Snapshot | None = None
        self._period = station.loop.controller.dt
        self._last = -self._period
        self._shift = 0.0
        self._report_due = -math.inf
        self._thread = threading.Thread(target=self._run, name="arm_control recorder", daemon=True)
        self._thread.start()
        station.on_served = self._sample

    def close(self) -> None:
        """Write the remaining samples. If the arm never gave a state, discard the recording."""
        self._closing.set()
        self._thread.join()
        if self._state is None:
            self._writer.discard()

    def _sample(self) -> None:
        """Queue the newest state and command, and a report if one is due, on the loop's thread."""
        loop = self._station.loop
        writer = self._writer
        state = loop.state
        if state is self._state or not state or self._closing.is_set():
            return
        # The stamps are the driver's, unless its clock is no ROS clock or has begun again.
        t = state.t + self._shift
        if not (self._last < t < _LATEST_STAMP and t >= 0):
            t = self._last + self._period
            self._shift = t - state.t
        self._state = state
        self._last = t
        stamp = round(t * 1e9)
        current = loop.controller.task
        task = current and (current.id, current.outcome)
        if task != self._task or t >= self._report_due:
            self._task = task
            self._report_due = t + _REPORT_PERIOD
            width = loop.driver.fingers.width if loop.driver.fingers else None
            seen = self._station.executive.look(), self._backend.settings, self._shift, width
            self._samples.append((self._report, stamp, *seen, loop.recent.outcomes()))
        measured = state.q, state.dq, self._backend.effort()
        rows = (None if row is None else row.copy() for row in measured)
        self._samples.append((writer.state, stamp, *rows))
        if loop.phase is Phase.DRIVING and (sent := loop.controller.last.command.sent) is not None:
            self._samples.append((writer.command, stamp, np.array(sent)))

    def _run(self) -> None:
        """Write the queued samples until the recorder is closed, or a write fails."""
        bag = self._writer.bag
        last = False
        try:
            bag.describe()
            while not last:
                last = self._closing.wait(_FLUSH_PERIOD)
                for _ in range(len(self._samples)):
                    write, *arguments = self._samples.popleft()
                    write(*arguments)
                bag.flush()
            bag.close()
        except (OSError, ArmControlError) as error:
            warn(f"the recording has ended: cannot write {self._folder}: {error}")
        finally:
            self._closing.set()

    def _report(
        self,
        stamp: int,
        now: Snapshot,
        settings: Settings,
        shift: float,
        width: float | None,
        outcomes: dict[int, str],
    ) -> None:
        """Write the status, the wrench, the fingers and, if it has changed, the scene."""
        writer = self._writer
        status = now.status
        gripper = self._backend.robot.shapes.gripper
        if status.given_at is not None:
            status = replace(status, given_at=status.given_at + shift)
        values = status_values(status, settings) | outcome_values(outcomes)
        writer.status(stamp, status.message, values)
        writer.wrench(stamp, now.wrench)
        if not (self._shown and _same_scene(self._shown, now)):
            self._shown = now
            writer.scene(stamp, now.scene.with_poses(now.poses), now.tool)
        if gripper and width is not None:
            writer.fingers(stamp, gripper.positions(width))


def _same_scene(old: Snapshot, new: Snapshot) -> bool:
    if old.scene is not new.scene or old.tool is not new.tool:
        return False
    if old.poses.keys() != new.poses.keys():
        return False
    loose = loose_poses(new.scene, new.poses)
    return all(np.abs(old.poses[key] - pose).max() < _AT_REST for key, pose in loose.items())
