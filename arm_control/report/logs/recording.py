"""The reading of a whole run from a bag or a CSV, with its robot, scene and diagnostics."""

import os
from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import Tool, with_tool
from arm_control.loading import robot_from
from arm_control.model.robot import Robot
from arm_control.report.logs.about import ABOUT, SCENE, SceneReader, read_about
from arm_control.report.logs.actions import ACTION, Action, read_action
from arm_control.report.logs.bag_reader import Topic, is_bag, messages
from arm_control.report.logs.log import Log, choose_topic, whole_rows
from arm_control.report.logs.series import Series
from arm_control.report.logs.table import read_table
from arm_control.settings.vocabulary import EFFORT, Settings

_JOINTS = "sensor_msgs/msg/JointState"
_PATH = "nav_msgs/msg/Path"
_COMMANDS = "joint_commands"
_TARGETS = ("target_point", "target_pose", "target_joint", "joint_trajectory", "target_twist")
# Finger positions are rounded to this many decimals, since 0.1 mm or 0.1 mrad cannot be seen.
_FINGER_DIGITS = 4
# The offset at which the stamp ends in a message with a header, in bytes.
_STAMP_END = 12


@dataclass
class Timeline:
    """A series of values, each of which holds from its own time until the next."""

    default: Any = None
    times: list[float] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)

    def add(self, t: float, value: Any) -> None:
        """Append a value that holds from time ``t``, in s."""
        self.times.append(t)
        self.values.append(value)

    def at(self, t: float) -> Any:
        """Return the value that holds at time ``t``, or ``default`` before the first."""
        count = bisect_right(self.times, t)
        return self.values[count - 1] if count else self.default


@dataclass
class Recording:
    """Everything that was read of one run. Times are in s, on the clock of ``log.t``."""

    robot: Robot
    """The robot that was recorded."""
    log: Log
    """The joints' states: ``t``, and ``q``, ``dq`` and ``effort`` with a row for each time."""
    scenes: Timeline
    statuses: Timeline = field(default_factory=lambda: Timeline({}))
    """The controller's diagnostics."""
    forces: Timeline = field(default_factory=Timeline)
    """The estimated force on the tip, in N in root axes."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings as they were at the start, if they were recorded."""
    asked: list[float] = field(default_factory=list)
    """The times at which a target came that differed from the one before."""
    source: str = ""
    """A sentence that says which topics, columns and units were used."""
    plans: Timeline = field(default_factory=Timeline)
    """The planned path, as (n, 3) points for the tip."""
    widths: Timeline = field(default_factory=Timeline)
    """The gap between the gripper's fingers, in m, which ``widths.at(t)`` gives for a time."""
    interface: str = EFFORT
    """The kind of command that the drives took, as in ``command_interface``."""
    tooled: Timeline = field(default_factory=Timeline)
    """The robot, from each change of its tool on."""
    actions: list[Action] = field(default_factory=list)
    """The calls that told the arm or its gripper to move or to stop, in their order."""
    commands: Log | None = None
    """What the drives were sent, in the form of ``log``. Any other part is NaN or None."""

    def scene_at(self, t: float) -> Scene:
        """Return the scene at time ``t``, in s. Obstacles go on from the last one recorded."""
        count = bisect_right(self.scenes.times, t)
        since = max(self.scenes.times[count - 1] if count else -np.inf, self.log.t[0])
        scene: Scene = self.scenes.at(t)
        return scene.after(t - since)

    def robot_at(self, t: float) -> Robot:
        """Return the robot with the tool that it had at time ``t``, in s."""
        return self.tooled.at(t) or self.robot


def load_recording(path: str | os.PathLike[str], **settings: Any) -> Recording:
    """Read a recording, or any other log that ``arm_control report`` reads.

    Args:
        path: A recording's folder, another bag, or a CSV.
        **settings: Settings by name, such as the ``robot`` and ``tip`` of a log that has none.

    Returns:
        The `Recording`.

    Raises:
        ArmControlError: A setting is invalid, or the log cannot be read.
    """
    given = Settings().changed(settings)
    return read_recording(Path(path).expanduser(), given, "robot" in settings, settings)


def read_recording(
    path: Path, settings: Settings, robot_given: bool, asked: Collection[str] = ()
) -> Recording:
    """Read a bag or a CSV.

    Args:
        path: A CSV, a bag's folder, or one of a bag's files.
        settings: The settings, which give the robot of a log that has none of its own.
        robot_given: Whether the robot of ``settings`` overrules the one in a bag of ours.
        asked: The names of the settings that overrule those which were recorded.

    Raises:
        ArmControlError: The file cannot be read, or has no states of the robot's joints.
    """
    settings = settings.changed({"hardware": False})
    if not is_bag(path):
        robot = robot_from(settings)
        said = list[str]()
        log = read_table(path, robot, settings.joint_states_topic, said.append)
        scenes = Timeline(scene_from(settings, robot))
        interface = settings.command_interface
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
        log = whole_rows(log, path)
        source = f"{path}: {source}."
        return Recording(
            robot,
            log,
            bag.scenes,
            bag.statuses,
            bag.forces,
            recorded,
            bag.asked,
            source,
            bag.plans,
            bag.widths(robot),
            interface,
            Timeline() if settings.tool else bag.tooled(robot),
            bag.actions,
            bag.commands,
        )


def _joined(recorded: Scene, given: Scene) -> Scene:
    """Lay given obstacles over those recorded. Only a recording knows where a loose one went."""
    kept = [each for each in recorded if each.mass or each.name not in given]
    taken = {each.name for each in kept}
    things = [*kept, *(each for each in given if each.name not in taken)]
    return Scene(things, hand=recorded.hand, rules=recorded.rules)


class _Bag:
    """A collector of a bag's messages. A message other than a state gets the last state's time."""

    def __init__(self) -> None:
        self._topics = dict[str, str]()
        self._series = dict[str, Series]()
        self.scenes = Timeline()
        self._tools = Timeline()
        self.statuses = Timeline({})
        self.forces = Timeline()
        self.about = ""
        self.damaged = 0
        self._now = 0.0
        self.asked = list[float]()
        self._target = b""
        self.plans = Timeline()
        self._read_scene = SceneReader()
        self._states = ""
        self.actions = list[Action]()
        self.commands: Log | None = None
        """The commands that answer the states which `log` has chosen."""

    def take(self, topic: Topic, recorded: int, data: bytes) -> None:
        """Sort one message by its topic, or count it as damaged if it cannot be decoded."""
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
            elif name.endswith(ACTION):
                self.actions.append(read_action(topic.decode(data).data))
            elif name.endswith(SCENE):
                scene, tool = self._read_scene(topic.decode(data).data)
                self.scenes.add(self._now, scene)
                self._tools.add(self._now, tool)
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
        """Clamp earlier times to the first stamp, since they came from the recorder's own clock."""
        timelines = self.scenes, self._tools, self.statuses, self.forces, self.plans
        for times in (self.asked, *(each.times for each in timelines)):
            times[:] = [min(t, self._now) for t in times]

    def tooled(self, robot: Robot) -> Timeline:
        """Return the robot with each tool in turn. The first holds from the start."""
        robots: dict[Tool | None, Robot] = {}
        for tool in set(self._tools.values):
            robots[tool] = with_tool(robot, tool)
        values = [robots[tool] for tool in self._tools.values]
        return Timeline(values[0] if values else None, self._tools.times, values)

    def widths(self, robot: Robot) -> Timeline:
        """Return the gripper's width at each change, from the topic that `log` has chosen."""
        widths = Timeline()
        states = self._series[self._states]
        gripper = robot.shapes.gripper if set(robot.held_joints) & set(states.names) else None
        if gripper and gripper.joints[0] in states.names:
            t, q, _, _ = states.log(gripper.joints[:1])
            t = t[np.isfinite(q[:, 0])]
            q = q[np.isfinite(q[:, 0]), 0]
            for k in np.flatnonzero(np.diff(q.round(_FINGER_DIGITS), prepend=np.inf)):
                widths.add(t[k], gripper.width_at(q[k]))
        return widths

    def log(self, robot: Robot, topic: str, in_namespace: str, interface: str) -> tuple[Log, str]:
        """Return the states, with any effort commands as their efforts, and the topics used."""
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
        log = whole[name].log(joints)
        self._states = name
        if not np.isfinite(log.q).any():
            raise ArmControlError("its joint states have no positions")
        source = f"{len(log.t)} states from {name}"
        # Among several arms, commands are only this one's if they are in its namespace.
        answers = f"{name.rpartition('/')[0]}/{_COMMANDS}"
        answers = next(iter(commands)) if len(whole) == len(commands) == 1 else answers
        self.commands = sent = commands[answers].log(joints) if answers in commands else None
        # The effort in an MIT command is only a part of what the drive applies.
        if sent is None or sent.effort is None or interface != EFFORT:
            return log, source + (", with no measured efforts" if log.effort is None else "")
        latest = np.searchsorted(sent.t, log.t, "right") - 1
        effort = sent.effort[latest.clip(0)]
        if log.effort is not None:  # Before the first command, only the states can tell.
            effort[latest < 0] = log.effort[latest < 0]
        return log._replace(effort=effort), f"{source}, and efforts from {answers}"
