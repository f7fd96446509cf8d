"""A writer of runs that needs no ROS, and makes the same bag as ``arm_recorder`` does."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import unknown
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.report.logs.about import ABOUT, SCENE, about_text
from arm_control.report.logs.actions import ACTION
from arm_control.report.logs.bag_writer import BagWriter, typestore
from arm_control.report.logs.joint_bytes import Joints, Layout
from arm_control.settings.vocabulary import EFFORT, MIT, POSITION, VELOCITY, Settings

_STATES = "joint_states"
_COMMANDS = "joint_commands"
_WRENCH = "estimated_wrench"
_DIAGNOSTICS = "diagnostics"
_TOPICS = {
    **dict.fromkeys((_STATES, _COMMANDS), "sensor_msgs/msg/JointState"),
    **dict.fromkeys((ABOUT, SCENE, ACTION), "std_msgs/msg/String"),
    _WRENCH: "geometry_msgs/msg/WrenchStamped",
    _DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
_ENTRIES = ("state", "command", "action", "fingers", "scene", "wrench", "status")


class RunWriter:
    """A writer of one run's states, actions, commands, status and scene to a new bag.

    Every stamp is in nanoseconds of the arm's clock, and other values are in SI units. A full disk
    raises `OSError`.
    """

    def __init__(
        self, folder: Path, robot: Robot, settings: Settings, calibration: str | None
    ) -> None:
        self.bag = BagWriter(folder)
        self._store = typestore()
        self._folder = folder
        self._robot = robot
        self._interface = settings.command_interface
        self._channels = {
            topic: self.bag.add_topic(f"/{topic}", kind) for topic, kind in _TOPICS.items()
        }
        self._layouts: dict[tuple[Any, ...], Layout] = {}
        self._about: str | None = about_text(robot, settings, folder, calibration)

    def write(self, kind: str, *arguments: Any) -> None:
        """Call the method that writes a kind of entry, whose name another process may have sent."""
        if kind not in _ENTRIES:
            raise unknown("entry", kind, _ENTRIES)
        getattr(self, kind)(*arguments)

    def state(self, stamp: int, q: Array, dq: Array | None, effort: Array | None) -> None:
        """Write the joints' state, with the velocities and efforts if they were measured."""
        self._joints(_STATES, stamp, self._robot.joint_names, q, dq, effort)

    def command(self, stamp: int, sent: Array) -> None:
        """Write the command that has answered the state of the same stamp."""
        fields = (
            sent if self._interface == each else None for each in (POSITION, VELOCITY, EFFORT)
        )
        rows = sent if self._interface == MIT else fields
        self._joints(_COMMANDS, stamp, self._robot.joint_names, *rows)

    def action(self, stamp: int, text: str) -> None:
        """Write an action, as `action_text` gives it."""
        self._write(ACTION, stamp, text)

    def fingers(self, stamp: int, width: float) -> None:
        """Write the positions of the gripper's joints at a width, if the robot has a gripper."""
        if gripper := self._robot.shapes.gripper:
            positions = gripper.positions(width)
            values = np.array(list(positions.values()))
            self._joints(_STATES, stamp, list(positions), values, None, None)

    def scene(self, stamp: int, text: str) -> None:
        """Write every obstacle and the tool, as `scene_text` gives them."""
        self._write(SCENE, stamp, text)

    def wrench(self, stamp: int, wrench: Array) -> None:
        """Write the force and torque that the world exerts on the tip, in root axes."""
        types = self._store.types
        parts = (types["geometry_msgs/msg/Vector3"](*row) for row in wrench.reshape(2, 3).tolist())
        self._write(_WRENCH, stamp, self._header(stamp), types["geometry_msgs/msg/Wrench"](*parts))

    def status(self, stamp: int, message: str, values: Mapping[str, str]) -> None:
        """Write the controller's diagnostics. A ``message`` makes them a warning."""
        types = self._store.types
        status = types["diagnostic_msgs/msg/DiagnosticStatus"](
            level=int(bool(message)),
            name="/arm_controller",
            message=message or values["state"],
            hardware_id=self._robot.name,
            values=[types["diagnostic_msgs/msg/KeyValue"](*item) for item in values.items()],
        )
        self._write(_DIAGNOSTICS, stamp, self._header(stamp), [status])

    def discard(self) -> None:
        """Delete the files of a bag that has been closed, and leave its folder."""
        shutil.rmtree(self._folder / "meshes", ignore_errors=True)
        for path in (self.bag.path, self._folder / "metadata.yaml"):
            path.unlink(missing_ok=True)

    def _header(self, stamp: int) -> Any:
        types = self._store.types
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
        return types["std_msgs/msg/Header"](time, self._robot.root)

    def _joints(self, topic: str, stamp: int, names: Sequence[str], *rows: Array | None) -> None:
        joints = Joints(stamp, "", names, *(() if row is None else row.tolist() for row in rows))
        shape = (names[0], *map(len, joints[3:]))
        if shape not in self._layouts:
            self._layouts[shape] = Layout(joints)
        self.bag.write(self._channels[topic], stamp, self._layouts[shape].write(joints))

    def _write(self, topic: str, stamp: int, *fields: Any) -> None:
        # The description gets the first stamp, so that the bag begins with the run.
        if about := self._about:
            self._about = None
            self._write(ABOUT, stamp, about)
        kind = _TOPICS[topic]
        data = self._store.serialize_cdr(self._store.types[kind](*fields), kind)
        self.bag.write(self._channels[topic], stamp, bytes(data))
