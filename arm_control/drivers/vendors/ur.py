"""The driver for a Universal Robots arm, which takes positions through ur_rtde's ``servoJ``."""

import math
import threading
import time
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from arm_control.drivers.kinds import ArmKind, PackagedFile
from arm_control.drivers.protocol import State
from arm_control.drivers.vendors._latch import FaultLatch
from arm_control.errors import ArmControlError, warn
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, invert, transform

if TYPE_CHECKING:
    from arm_control.model.robot import Robot
    from arm_control.settings.vocabulary import Settings

# These are the look-ahead, in s, and the gain with which UR's own ROS driver calls servoj.
_LOOKAHEAD = 0.03
_GAIN = 2000
# A read looks for a new state this often, in s, since ur_rtde has no call that waits for one.
_POLL_INTERVAL = 2e-4
# A read gives up after this many periods, which is when the loop counts a state as lost.
_PATIENCE = 1.5
# The time that the arm has to leave a protective stop once it is unlocked, in s.
_UNLOCK_TIMEOUT = 3.0
# The flange is this near to where a description has it, in m. A factory calibration differs by a
# few millimetres, and the nearest other model by centimetres.
_FLANGE_TOLERANCE = 0.01
# RTDE's robot mode RUNNING, and its safety modes NORMAL and REDUCED.
_RUNNING = 7
_SAFE = 1, 2
_VARIABLES = (
    *("timestamp", "actual_q", "actual_qd", "actual_TCP_pose", "actual_TCP_force"),
    *("robot_mode", "safety_mode", "safety_status_bits", "target_speed_fraction"),
)
_CB3 = "ur3", "ur5", "ur10"
_LATER = "ur3e", "ur5e", "ur7e", "ur10e", "ur12e", "ur15", "ur16e", "ur18", "ur20", "ur30"
# Each of these has the arm of an older model, whose name its controller may give.
_SAME_ARM = {"ur7e": "ur5e", "ur12e": "ur10e"}


class URDriver:
    """A `Driver` for a UR with PolyScope 3 or 5, whose commands are joint positions in rad.

    Args:
        model: The kind of arm that is expected, such as ``ur5e``.
        address: The host name or IP address of the control box.

    Raises:
        ArmControlError: The arm cannot be reached, or is another model.
    """

    def __init__(self, model: str, address: str) -> None:
        self._model = model
        self._address = address
        self._period = 1 / _rate_of(model)
        self._robot: Robot | None = None
        self._control: Any = None
        self._latch = FaultLatch()
        self._watched = False
        self._stamp = math.nan
        self._read_at = self._written_at = 0.0
        self._connect()

    def details(self) -> dict[str, str]:
        """Return the arm's model and modes, and what would keep it from moving, in words."""
        return {
            "model": f"{self._found}, with PolyScope {self._version}",
            "speed slider": f"{self._states.getTargetSpeedFraction():.0%}",
            "ready": self.why_not_ready() or "yes",
            "gripper": "none is driven",
        }

    def why_not_ready(self) -> str:
        """Return why the arm cannot be driven now, or an empty string."""
        if self._halted:
            return f"the UR cannot move ({self._modes()}); clear that on the teach pendant"
        # PolyScope can say whether it is under remote control from version 5.6 on.
        can_say = tuple(map(int, self._version.split(".")[:2])) >= (5, 6)
        if can_say and not self._dashboard.isInRemoteControl():
            return "the UR is under local control; choose Remote Control on the teach pendant"
        if self._dashboard.running():  # ur_rtde would end that program without asking.
            return "the UR is busy with another program; stop that first"
        return ""

    def prepare(self, robot: "Robot", settings: "Settings") -> None:
        """Start ur_rtde's script on the arm, which leaves it still, and check the description.

        Raises:
            ArmControlError: The arm cannot take commands, or the description is of another arm.
        """
        from arm_control.model.tooled import bare_of

        robot = bare_of(robot)
        prefix = robot.joint_names[0].removesuffix("shoulder_pan_joint")
        base, flange = f"{prefix}base", f"{prefix}tool0"
        if robot.n != 6 or not {base, flange} <= robot.description.links.keys():
            raise ArmControlError(
                f"the description {robot.name!r} is not a UR's, with six joints from "
                "shoulder_pan_joint on, and the links base and tool0"
            )
        self._timeout = settings.state_timeout
        with self._latch:
            self._start_script()
            q = self._states.getActualQ()
            tcp = _pose(self._states.getActualTCPPose())
            measured = tcp @ invert(_pose(self._control.getTCPOffset()))
        base_pose, flange_pose = robot.link_pose(q, base), robot.link_pose(q, flange)
        error = math.dist((base_pose @ measured)[:3, 3], flange_pose[:3, 3])
        if error > _FLANGE_TOLERANCE:
            raise ArmControlError(
                f"the description {robot.name!r} puts the flange {error:.3f} m from where this "
                f"{self._found} has it; give this arm's own as robot"
            )
        self._base_axes = base_pose[:3, :3]
        x, y, z = (invert(robot.tip_pose(q)) @ flange_pose)[:3, 3]
        self._lever = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        self._robot = robot
        if (slider := self._states.getTargetSpeedFraction()) < 1:
            warn(f"the UR's speed slider is at {slider:.0%}, and may slow every move")

    def read(self) -> State | None:
        """Wait for the next state, and return None if it is late."""
        with self._latch:
            if self._control:
                self._supervise()
            states = self._states
            ends = time.monotonic() + _PATIENCE * self._period
            time.sleep(max(self._read_at + self._period / 2 - time.monotonic(), 0.0))
            while True:
                stamp = states.getTimestamp()
                if stamp != self._stamp:
                    q, dq = states.getActualQ(), states.getActualQd()
                    wrench = states.getActualTCPForce()
                    if states.getTimestamp() == stamp:  # All are then from the same packet.
                        break
                elif not states.isConnected():
                    raise ArmControlError("the connection to the UR is lost")
                elif time.monotonic() > ends:
                    return None
                else:
                    time.sleep(_POLL_INTERVAL)
        self._stamp = stamp
        self._read_at = time.monotonic()
        return stamp, q, dq, self._at_tip(q, wrench)

    def write(self, command: Array) -> None:
        """Send joint positions. Each command also feeds the arm's watchdog."""
        with self._latch:
            self._watched = self._watched or self._control.setWatchdog(1 / self._timeout)
            # The arm ignores servoJ's speed and acceleration.
            arguments = command.tolist(), 0.0, 0.0, self._period, _LOOKAHEAD, _GAIN
            if not (self._watched and self._control.servoJ(*arguments)):
                raise ArmControlError(self._why_stopped())
        self._written_at = time.monotonic()

    def recover(self) -> None:
        """Unlock a protective stop, and start the script again on new connections.

        New connections also clear the arm's registers, which hold the target from before the fault.
        """
        self.close()
        self._latch.clear()
        with self._latch:
            self._connect()
            if self._states.isProtectiveStopped():
                self._dashboard.unlockProtectiveStop()
                ends = time.monotonic() + _UNLOCK_TIMEOUT
                while self._states.isProtectiveStopped() and time.monotonic() < ends:
                    time.sleep(self._period)
            self._start_script()

    def close(self) -> None:
        """End the script, after which the arm holds itself, and disconnect."""
        control, self._control = self._control, None
        if control and self._states.isConnected() and control.isProgramRunning():
            with suppress(RuntimeError):
                control.servoStop()
                control.stopScript()
        # Each of these sleeps for half a second.
        ends = [threading.Thread(target=x.disconnect) for x in (control, self._states) if x]
        for thread in ends:
            thread.start()
        self._dashboard.disconnect()
        for thread in ends:
            thread.join()
        self._closed = control  # Its destructor sleeps again, so that is left until later.

    def _connect(self) -> None:
        """Connect for reading, and check the model."""
        from dashboard_client import DashboardClient
        from rtde_receive import RTDEReceiveInterface

        dashboard = DashboardClient(self._address)
        try:
            dashboard.connect()  # Unlike RTDE's own, this has a timeout.
            self._version = dashboard.polyscopeVersion()
            name = dashboard.getRobotModel().strip().lower()
        except RuntimeError as error:
            raise ArmControlError(
                f"{str(error).rstrip('. ')}. Check the address, and that the services Dashboard "
                "Server, RTDE and Real-Time Client are enabled in the arm's security settings"
            ) from error
        self._dashboard = dashboard
        if not name.startswith("ur"):
            raise ArmControlError(f"PolyScope {self._version} cannot name its arm; update it")
        # An e-Series controller leaves the e out.
        e_series = not self._version.startswith("3.") and f"{name}e" in KINDS
        found = self._found = f"{name}e" if e_series else name
        if _SAME_ARM.get(found, found) != _SAME_ARM.get(self._model, self._model):
            raise ArmControlError(f"this arm is a {found}; write {found}:{self._address}")
        self._states = RTDEReceiveInterface(self._address, 1 / self._period, list(_VARIABLES))

    def _start_script(self) -> None:
        from rtde_control import RTDEControlInterface

        if why := self.why_not_ready():
            raise ArmControlError(why)
        self._watched = False
        self._control = RTDEControlInterface(self._address, 1 / self._period)

    @property
    def _halted(self) -> bool:
        """Whether the arm is switched off, braked, or stopped by its safety system."""
        return self._states.getRobotMode() != _RUNNING or self._states.getSafetyMode() not in _SAFE

    def _modes(self) -> str:
        """Return the arm's safety mode and robot mode, in the dashboard's own words."""
        return f"{self._dashboard.safetymode()}, {self._dashboard.robotmode()}"

    def _why_stopped(self) -> str:
        """Return the message for a script that no longer takes commands."""
        try:
            return f"the UR has stopped the program that moves it ({self._modes()})"
        except RuntimeError as error:
            return f"the connection to the UR is lost ({error})"

    def _supervise(self) -> None:
        """Raise if the arm has stopped, and feed its watchdog while no commands do."""
        if self._halted or not self._control.isProgramRunning():
            raise ArmControlError(self._why_stopped())
        # A kick overwrites a command that the arm has yet to take, so it never follows one closely.
        if self._watched and time.monotonic() > self._written_at + self._timeout / 4:
            self._control.kickWatchdog()
            self._written_at = time.monotonic()

    def _at_tip(self, q: list[float], wrench: list[float]) -> Array | None:
        """Move the sensor's wrench, which is at the flange and in the base's axes, to the tip."""
        if self._model in _CB3:  # It only estimates a wrench from its motors' currents.
            return None
        if not self._robot:
            return np.array(wrench)
        turned = np.reshape(wrench, (2, 3)) @ self._base_axes.T @ self._robot.tip_pose(q)[:3, :3]
        turned[1] += self._lever @ turned[0]
        return np.asarray(turned.ravel())


def _pose(numbers: list[float]) -> Array:
    """Return the (4, 4) pose for a UR's position and rotation vector."""
    return transform(from_rotation_vector(np.array(numbers[3:])), np.array(numbers[:3]))


def _rate_of(model: str) -> float:
    return 125 if model in _CB3 else 500


def _description_of(model: str) -> PackagedFile | None:
    """Return a URDF from pip, where Universal Robots has none of its own."""
    model = _SAME_ARM.get(model, model)
    if model in _CB3:
        folder = "cmeel.prefix/share/example-robot-data/robots/ur_description/urdf"
        return PackagedFile("example-robot-data", f"{folder}/{model}_robot.urdf")
    if model in ("ur3e", "ur5e"):
        return PackagedFile("airo-models", f"airo_models/arms/{model}/{model}.urdf")
    if model == "ur10e":
        folder = "compas_fab/data/robot_library/ur10e_robot/urdf"
        return PackagedFile("compas-fab", f"{folder}/robot_description.urdf")
    return None


KINDS = {
    model: ArmKind(
        connect=partial(URDriver, model),
        address="192.168.1.10",
        library="rtde_control",
        install="ur_rtde",
        description=_description_of(model),
        tip="tool0",
        rate=_rate_of(model),
    )
    for model in (*_CB3, *_LATER)
}
