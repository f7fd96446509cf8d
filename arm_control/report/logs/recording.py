"""What happened in a run, from a bag or a CSV."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.geometry.scenes.files import scene_from
from arm_control.loading import robot_from
from arm_control.model.robot import Robot
from arm_control.report.logs.about import ABOUT, SCENE, read_about, read_scene
from arm_control.report.logs.bag_reader import Topic, is_bag, messages
from arm_control.report.logs.log import Log
from arm_control.report.logs.series import Series
from arm_control.report.logs.table import read_table
from arm_control.settings.vocabulary import Settings

_JOINTS = "sensor_msgs/msg/JointState"


@dataclass
class Timeline:
    """Values that each hold from their time on."""

    default: Any = None
    times: list[float] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)

    def add(self, t: float, value: Any) -> None:
        """Append one."""
        self.times.append(t)
        self.values.append(value)

    def at(self, t: float) -> Any:
        """The one that holds at a time."""
        return self.values[k - 1] if (k := bisect_right(self.times, t)) else self.default


@dataclass
class Recording:
    """``statuses`` are the controller's diagnostics, ``forces`` those that the tip felt."""

    robot: Robot
    log: Log
    scenes: Timeline
    statuses: Timeline = field(default_factory=lambda: Timeline({}))
    forces: Timeline = field(default_factory=Timeline)
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As they were at the start, if they were recorded."""


def read_recording(path: Path, settings: Settings, robot_given: bool) -> Recording:
    """A bag of ours has its own robot, unless one is given. Other logs use that of ``settings``."""
    settings = settings.changed({"hardware": False})
    if not is_bag(path):
        robot = robot_from(settings)
        return Recording(robot, read_table(path, robot), Timeline(scene_from(settings, robot)))
    with blaming(path):
        bag = _Bag()
        for message in messages(path):
            bag.take(*message)
        if bag.damaged:
            warn(f"{path}: {bag.damaged} messages cannot be decoded, and are left out")
        try:
            own, recorded = (
                read_about(bag.about, path if path.is_dir() else path.parent)
                if bag.about
                else (None, {})
            )
        except (ValueError, KeyError, TypeError) as error:
            raise ArmControlError(f"its {ABOUT} cannot be read: {error}") from None
        robot = own if own and not robot_given else robot_from(settings)
        bag.scenes.default = scene_from(settings, robot)
        log = bag.log(robot, settings.joint_states_topic)
        return Recording(robot, log, bag.scenes, bag.statuses, bag.forces, recorded)


class _Bag:
    """Sorts messages as they come. Those with no stamp get the time of the last state."""

    def __init__(self) -> None:
        self._topics, self._series = dict[str, str](), dict[str, Series]()
        self.scenes, self.statuses, self.forces = Timeline(), Timeline({}), Timeline()
        self.about, self.damaged, self._now = "", 0, 0.0

    def take(self, topic: Topic, recorded: int, data: bytes) -> None:
        name = topic.name
        if name not in self._topics:
            self._topics[name] = topic.kind
            if topic.kind == _JOINTS and not name.endswith("target_joint"):
                self._series[name] = Series(topic)
        try:
            if series := self._series.get(name):
                series.add(recorded, data)
                self._now = series.now
            elif name.endswith(ABOUT):
                self.about = topic.decode(data).data
            elif name.endswith(SCENE):
                self.scenes.add(self._now, read_scene(topic.decode(data).data))
            elif name.endswith("estimated_wrench"):
                force = topic.decode(data).wrench.force
                self.forces.add(self._now, np.array([force.x, force.y, force.z]))
            elif name == "/diagnostics":
                for status in topic.decode(data).status:
                    if status.name.endswith("/arm_controller"):
                        values = {value.key: value.value for value in status.values}
                        self.statuses.add(self._now, {"message": status.message, **values})
        except Exception:  # Each decoder fails in its own way.
            self.damaged += 1

    def log(self, robot: Robot, wanted: str) -> Log:
        """The states, with the commands that answered them as efforts, if there are any."""
        joints = list(robot.joint_names)
        whole = {name: s for name, s in self._series.items() if set(joints) <= set(s.names)}
        commands = [whole.pop(name) for name in list(whole) if name.endswith("joint_commands")]
        if not whole:
            named = {joint for series in self._series.values() for joint in series.names}
            listed = ", ".join(f"{name} ({kind})" for name, kind in self._topics.items())
            hint = (
                f"; its joints are {', '.join(sorted(named))}: give their robot:=" if named else ""
            )
            raise ArmControlError(
                f"it has no states of {robot.name}'s joints. Its topics: {listed or 'none'}{hint}"
            )
        log = whole[max(whole, key=lambda name: name.endswith(wanted))].log(joints)
        if not np.isfinite(log.q).all():
            raise ArmControlError("its joint states have no positions")
        if commands and (sent := commands[0].log(joints)).effort is not None:
            latest = np.searchsorted(sent.t, log.t, "right") - 1
            effort = sent.effort[latest.clip(0)]
            if log.effort is not None:  # Before the first command, only the states can tell.
                effort[latest < 0] = log.effort[latest < 0]
            log = log._replace(effort=effort)
        return log
