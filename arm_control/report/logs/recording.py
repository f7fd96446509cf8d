"""What happened in a run, from a bag or a CSV."""

from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene
from arm_control.loading import robot_from
from arm_control.model.robot import Robot
from arm_control.report.logs.about import ABOUT, SCENE, SceneReader, read_about
from arm_control.report.logs.bag_reader import Topic, is_bag, messages
from arm_control.report.logs.log import Log, choose_topic, whole_rows
from arm_control.report.logs.series import Series
from arm_control.report.logs.table import read_table
from arm_control.settings.vocabulary import EFFORT, Settings

_JOINTS, _PATH = "sensor_msgs/msg/JointState", "nav_msgs/msg/Path"
_COMMANDS = "joint_commands"
_TARGETS = ("target_point", "target_pose", "target_joint", "joint_trajectory")
_FINGER_DIGITS = 4  # A finger that moves less than 0.1 mm or 0.1 mrad is not seen to.
_STAMP_END = 12  # bytes into a message with a header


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
    asked: list[float] = field(default_factory=list)
    """The times at which a target came that differed from the one before."""
    source: str = ""
    """Which topics, columns and units were taken."""
    plans: Timeline = field(default_factory=Timeline)
    """The planned path, as (n, 3) points for the tip."""
    widths: Timeline = field(default_factory=Timeline)
    """The gap between the gripper's fingers, in m."""
    interface: str = EFFORT
    """What the drives took, as ``command_interface`` says."""


def read_recording(
    path: Path, settings: Settings, robot_given: bool, asked: Collection[str] = ()
) -> Recording:
    """A bag of ours has its own robot, unless one is given. Other logs use that of ``settings``.

    The settings that are named in ``asked`` overrule those that were recorded.
    """
    settings = settings.changed({"hardware": False})
    if not is_bag(path):
        robot, said = robot_from(settings), list[str]()
        log = read_table(path, robot, settings.joint_states_topic, said.append)
        scenes, interface = Timeline(scene_from(settings, robot)), settings.command_interface
        return Recording(robot, log, scenes, source=said[0], interface=interface)
    with blaming(path):
        bag = _Bag()
        for message in messages(path):
            bag.take(*message)
        if bag.damaged:
            warn(f"{path}: {bag.damaged} messages cannot be decoded, and are left out")
        try:
            folder = path if path.is_dir() else path.parent
            changes = {} if robot_given else {name: getattr(settings, name) for name in asked}
            own, recorded = read_about(bag.about, folder, changes) if bag.about else (None, {})
        except (ValueError, KeyError, TypeError) as error:
            raise ArmControlError(f"its {ABOUT} cannot be read: {error}") from None
        robot = own if own and not robot_given else robot_from(settings)
        bag.scenes.default = given = scene_from(settings, robot)
        bag.scenes.values = [_joined(each, given) if given else each for each in bag.scenes.values]
        wanted = "/".join(
            filter(None, [settings.namespace.strip("/"), settings.joint_states_topic])
        )
        interface = settings.command_interface
        if "command_interface" not in asked:
            interface = recorded.get("command_interface", interface)
        log, source = bag.log(robot, settings.joint_states_topic, wanted, interface)
        log, source = whole_rows(log, path), f"{path}: {source}."
        return Recording(
            robot, log, bag.scenes, bag.statuses, bag.forces, recorded, bag.asked, source,
            bag.plans, bag.widths(robot), interface,
        )  # fmt: skip


def _joined(recorded: Scene, given: Scene) -> Scene:
    """Lay given obstacles over those recorded. Only a recording knows where a loose one went."""
    kept = [each for each in recorded if each.mass or each.name not in given]
    taken = {each.name for each in kept}
    return Scene([*kept, *(each for each in given if each.name not in taken)], hand=recorded.hand)


class _Bag:
    """Sorts messages as they come. Those with no stamp get the time of the last state."""

    def __init__(self) -> None:
        self._topics, self._series = dict[str, str](), dict[str, Series]()
        self.scenes, self.statuses, self.forces = Timeline(), Timeline({}), Timeline()
        self.about, self.damaged, self._now = "", 0, 0.0
        self.asked, self._target = list[float](), b""
        self.plans, self._read_scene, self._states = Timeline(), SceneReader(), ""

    def take(self, topic: Topic, recorded: int, data: bytes) -> None:
        name = topic.name
        if name not in self._topics:
            self._topics[name] = topic.kind
            if topic.kind == _JOINTS and not name.endswith("target_joint"):
                self._series[name] = Series(topic)
        try:
            if series := self._series.get(name):
                stamped = series.stamped
                series.add(recorded, data)
                self._now = series.now
                if series.stamped and not stamped:
                    self._move_back()
            elif name.endswith(_TARGETS):
                if data[_STAMP_END:] != self._target:
                    self.asked.append(self._now)
                self._target = data[_STAMP_END:]
            elif name.endswith(ABOUT):
                self.about = topic.decode(data).data
            elif name.endswith(SCENE):
                self.scenes.add(self._now, self._read_scene(topic.decode(data).data))
            elif name.endswith("estimated_wrench"):
                force = topic.decode(data).wrench.force
                self.forces.add(self._now, np.array([force.x, force.y, force.z]))
            elif name.endswith("planned_path") and topic.kind == _PATH:
                points = (each.pose.position for each in topic.decode(data).poses)
                self.plans.add(self._now, np.array([(p.x, p.y, p.z) for p in points]))
            elif name == "/diagnostics":
                for status in topic.decode(data).status:
                    if status.name.endswith("/arm_controller"):
                        values = {value.key: value.value for value in status.values}
                        self.statuses.add(self._now, {"message": status.message, **values})
        except Exception:  # Each decoder fails in its own way.
            self.damaged += 1

    def _move_back(self) -> None:
        """Stamps have begun. What came before was timed by the recorder's clock, and not theirs."""
        timelines = self.scenes, self.statuses, self.forces, self.plans
        for times in (self.asked, *(each.times for each in timelines)):
            times[:] = [min(t, self._now) for t in times]

    def widths(self, robot: Robot) -> Timeline:
        """Return the gripper's width at each change, from the topic that `log` has chosen."""
        widths, states = Timeline(), self._series[self._states]
        gripper = robot.shapes.gripper if set(robot.held_joints) & set(states.names) else None
        if gripper and gripper.joints[0] in states.names:
            t, q, _, _ = states.log(gripper.joints[:1])
            t, q = t[np.isfinite(q[:, 0])], q[np.isfinite(q[:, 0]), 0]
            for k in np.flatnonzero(np.diff(q.round(_FINGER_DIGITS), prepend=np.inf)):
                widths.add(t[k], gripper.width_at(q[k]))
        return widths

    def log(self, robot: Robot, topic: str, in_namespace: str, interface: str) -> tuple[Log, str]:
        """The states, with the commands that answered them as efforts, and their topics."""
        joints = list(robot.joint_names)
        whole = {name: s for name, s in self._series.items() if set(joints) <= set(s.names)}
        commands = {name: whole.pop(name) for name in list(whole) if name.endswith(_COMMANDS)}
        if not whole:
            named = {joint for series in self._series.values() for joint in series.names}
            listed = ", ".join(f"{name} ({kind})" for name, kind in self._topics.items())
            hint = (
                f"; its joints are {', '.join(sorted(named))}: give their robot:=" if named else ""
            )
            raise ArmControlError(
                f"it has no states of {robot.name}'s joints. Its topics: {listed or 'none'}{hint}"
            )
        name = choose_topic(whole, in_namespace if f"/{in_namespace}" in whole else topic)
        log, self._states = whole[name].log(joints), name
        if not np.isfinite(log.q).any():
            raise ArmControlError("its joint states have no positions")
        source = f"{len(log.t)} states from {name}"
        # Among several arms, commands are only this one's if they are in its namespace.
        answers = f"{name.rpartition('/')[0]}/{_COMMANDS}"
        answers = next(iter(commands)) if len(whole) == len(commands) == 1 else answers
        sent = commands[answers].log(joints) if answers in commands else None
        if sent is None or sent.effort is None or interface != EFFORT:  # MIT's are only a part.
            return log, source + (", with no measured efforts" if log.effort is None else "")
        latest = np.searchsorted(sent.t, log.t, "right") - 1
        effort = sent.effort[latest.clip(0)]
        if log.effort is not None:  # Before the first command, only the states can tell.
            effort[latest < 0] = log.effort[latest < 0]
        return log._replace(effort=effort), f"{source}, and efforts from {answers}"
