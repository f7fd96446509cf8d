"""The driver of any LeRobot robot, through its ``get_observation`` and ``send_action``.

A robot's own ``connect`` switches its torque off and on, which drops the arm and then sends it to
its stale goals. So a robot on one bus of Feetech or Dynamixel servos is connected by that bus.
"""

import fcntl
import math
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from arm_control.drivers.kinds import ArmKind
from arm_control.drivers.protocol import State
from arm_control.drivers.vendors import so_arm, so_model
from arm_control.drivers.vendors.feetech import why_unopened
from arm_control.drivers.vendors.hobby import (
    Jaw,
    Poller,
    Sag,
    gone_limp,
    require_calibrated,
    require_in_range,
)
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.settings.vocabulary import Settings

if TYPE_CHECKING:
    from arm_control.model.robot import Robot

T = TypeVar("T")

# LeRobot's own programs run at this rate, in Hz.
_RATE = 30.0
# LeRobot tries most exchanges once, so one lost reply would fail a whole connection.
_TRIES = 5
# A gripper's position runs from 0, which is closed, to this number.
_OPEN = 100.0
_UNITS = {"degrees": math.radians(1), "radians": 1.0}
_SO_ARMS = {
    "so100_follower": ("so100", so_model.SO100),
    "so101_follower": ("so101", so_model.SO101),
}


class LeRobotDriver:
    """A driver for the motors whose ``.pos`` a LeRobot robot takes as its action.

    Args:
        address: ``TYPE:PORT``, and then any ``,name=value`` for the fields of the type's
            configuration. The name ``units`` says whether its joints are in degrees or radians.

    Raises:
        ArmControlError: The type, the port or the units are not known, or a servo is not
            calibrated. LeRobot's own errors are raised as they are.
    """

    def __init__(self, address: str) -> None:
        from arm_control.drivers.vendors._lerobot_types import make_robot, servo_bus

        self._type, given = _parsed(address)
        self._units = given.pop("units", "")
        self._port = given.get("port", "")
        self._convention = _SO_ARMS.get(self._type, ("", so_model.Convention()))[1]
        self._robot = make_robot(self._type, given)
        self._bus = servo_bus(self._robot)
        features = self._robot.action_features
        names = [name.removesuffix(".pos") for name in features if name.endswith(".pos")]
        self._gripper = next((name for name in names if "gripper" in name), "")
        self._joints = [name for name in names if name != self._gripper]
        self._resting = {name: 0.0 for name in features if name.endswith(".vel")}
        self._poller = Poller(_RATE, Settings.state_timeout)
        self._sag: Sag | None = None
        """The sag with which the servos were found, which is None until they are switched on."""
        if not self._bus:
            self._scales = dict.fromkeys(self._joints, self._stated_unit())
        self._connect()
        stroke = self._scales.get(self._gripper)
        self._jaw = Jaw(stroke and stroke * _OPEN)

    def prepare(self, robot: "Robot", settings: Settings) -> None:
        """Take the rate and the gripper's widths, and the joints' order if their names match."""
        self._poller = Poller(settings.rate, settings.state_timeout)
        self._jaw.fit(robot)
        if set(robot.joint_names) == set(self._joints):
            self._joints = list(robot.joint_names)

    def read(self) -> State | None:
        """Return the state in the next period, or None if a reply is lost.

        Raises:
            ArmControlError: The robot has given no observation for too long.
        """
        t = self._poller.wait()
        try:
            seen = self._robot.get_observation()
        except ConnectionError as error:
            if self._poller.note(t, False):
                raise ArmControlError(str(error)) from error
            return None
        self._poller.note(t, True)
        self._seen = {name.removesuffix(".pos"): value for name, value in seen.items()}
        if self._gripper:
            if not self._sag:
                self._jaw.resume(self._seen[self._gripper] / _OPEN)
            self._jaw.note(t, self._seen[self._gripper] / _OPEN)
        return t, self._joints_at(self._seen), None, None

    def write(self, command: Array) -> None:
        """Send the joint positions, in rad, and the gripper's goal, unless a servo is limp."""
        self._sag = self._sag or self._switch_on()
        angles = self._convention.to_servos(self._sag.goals_for(command))
        action = {
            f"{name}.pos": float(angle / self._scales[name])
            for name, angle in zip(self._joints, angles, strict=True)
        }
        if self._gripper and self._jaw.goal is not None:
            action[f"{self._gripper}.pos"] = self._jaw.goal * _OPEN
        elif self._gripper and not self._bus:  # Some robots need every motor in every action.
            action[f"{self._gripper}.pos"] = self._first_grip
        with suppress(ConnectionError):  # A connection that is lost shows in the next reads.
            holding = self._read("Torque_Enable") if self._bus else {}
            if limp := [name for name, torque in holding.items() if not torque]:
                raise ArmControlError(gone_limp(limp))
            self._robot.send_action(action | self._resting)

    def grip(self, width: float, force: float) -> float:
        """Move the jaw to ``width`` m, and return the gap it reaches. LeRobot takes no force."""
        if not self._gripper:
            raise ArmControlError(f"{self._type} has no motor whose name has 'gripper' in it")
        return self._jaw.move(width, force)

    def gripper_width(self) -> float | None:
        """Return the measured gap between the pads, in m."""
        return self._jaw.width()

    def limits(self) -> Array | None:
        """Return an SO arm's calibrated ranges, in rad, with shape (n, 2), and otherwise None."""
        if self._type not in _SO_ARMS:
            return None
        halves = np.array([self._span(name) / 2 for name in self._joints])
        return np.sort([self._convention.to_joints(sign * halves) for sign in (-1, 1)], axis=0).T

    def stops(self) -> Array | None:
        """Return the `limits` that an SO arm's calibration has swept, and NaN for its roll."""
        return None if (limits := self.limits()) is None else so_model.swept_only(limits)

    def details(self) -> dict[str, str]:
        """Name the motors that are taken for the joints and the gripper."""
        return {"motors": ", ".join(self._joints), "gripper's motor": self._gripper or "none"}

    def recover(self) -> None:
        """Connect a bus afresh. The next `write` then holds the arm where it is."""
        if self._bus:
            self._sag = None
            self.close()
            self._connect()

    def close(self) -> None:
        """Disconnect, and leave the torque on."""
        self._connection.close()

    def _connect(self) -> None:
        """Connect to the robot. Through a bus of servos, nothing is written."""
        with ExitStack() as undo:
            if self._bus:
                undo.callback(os.close, _locked(self._port))
                undo.callback(self._close_bus)
                _retried(self._open_bus)
                self._take_calibration()
            else:
                self._robot.connect(calibrate=False)
                undo.callback(self._robot.disconnect)
                if not self._robot.is_calibrated:
                    raise ArmControlError(
                        "it is not calibrated; run lerobot-calibrate, and add ,id=ID"
                    )
            self._connection = undo.pop_all()

    def _open_bus(self) -> None:
        self._close_bus()
        self._bus.connect()

    def _close_bus(self) -> None:
        if self._bus.is_connected:
            self._bus.disconnect(disable_torque=False)

    def _take_calibration(self) -> None:
        """Check the calibration that the servos hold, and find each motor's unit in rad."""
        bus = self._bus
        if not (from_file := bool(bus.calibration)):
            bus.calibration = _retried(bus.read_calibration)
        elif not _retried(lambda: bus.is_calibrated):
            raise ArmControlError(
                f"the servos do not have the calibration in {self._robot.calibration_fpath}; run "
                "lerobot-calibrate"
            )
        counts, holding = self._read("Present_Position"), self._read("Torque_Enable")
        self._scales = {}
        for name in self._motors:
            low = bus.calibration[name].range_min
            high = bus.calibration[name].range_max
            if self._type in _SO_ARMS:
                so_model.require_calibration(name, name, low, high)
            else:
                require_calibrated(name, low, high, name != self._gripper or from_file)
            if not holding[name]:
                require_in_range(name, low, high, counts[name])
            # LeRobot takes a turn for one count less than it is.
            degrees = (high - low) * 360 / (self._counts_per_turn(name) - 1)
            spans = {"DEGREES": degrees, "RANGE_M100_100": 200.0, "RANGE_0_100": _OPEN}
            self._scales[name] = self._span(name) / spans[bus.motors[name].norm_mode.name]

    def _switch_on(self) -> Sag:
        """Overwrite every stale goal, and only when that is confirmed switch the torque on."""
        q = self._joints_at(self._seen)
        self._first_grip = self._seen.get(self._gripper, 0.0)
        if not self._bus:
            return Sag(q, q, np.zeros_like(q))
        holding = self._read("Torque_Enable")
        old_goals = self._joints_at(self._read("Goal_Position", normalize=True))
        sag = Sag(q, old_goals, np.array([holding[name] for name in self._joints]))
        counts = self._read("Present_Position")
        if limp := [name for name in self._motors if not holding[name]]:
            for name in limp:
                self._bus.write(
                    "Goal_Position", name, counts[name], normalize=False, num_retry=_TRIES
                )
            self._bus.enable_torque(limp, num_retry=_TRIES)
        return sag

    @property
    def _motors(self) -> list[str]:
        return [*self._joints, self._gripper] if self._gripper else self._joints

    def _read(self, register: str, normalize: bool = False) -> Any:
        return self._bus.sync_read(register, self._motors, normalize=normalize, num_retry=_TRIES)

    def _counts_per_turn(self, name: str) -> int:
        return int(self._bus.model_resolution_table[self._bus.motors[name].model])

    def _span(self, name: str) -> float:
        """Return the size of a servo's calibrated range, in rad."""
        calibration = self._bus.calibration[name]
        counts = calibration.range_max - calibration.range_min
        return float(counts * math.tau / self._counts_per_turn(name))

    def _stated_unit(self) -> float:
        """Return the unit of the joints, in rad. A wrong guess would send the arm far away."""
        in_degrees = getattr(getattr(self._robot, "config", None), "use_degrees", False)
        units = self._units or ("degrees" if in_degrees else "")
        if units not in _UNITS:
            raise ArmControlError(
                f"the units of {self._type} are not known; add ,units=degrees or ,units=radians"
            )
        return _UNITS[units]

    def _joints_at(self, values: dict[str, float]) -> Array:
        angles = [values[name] * self._scales[name] for name in self._joints]
        return self._convention.to_joints(np.array(angles))


def _parsed(address: str) -> tuple[str, dict[str, str]]:
    """Split an address into the robot's type and the fields of its configuration."""
    name, _, rest = address.partition(":")
    parts = (part.partition("=") for part in rest.split(",") if part.strip())
    given = {
        (key if equals else "port").strip(): (value or key).strip() for key, equals, value in parts
    }
    if not given:
        raise ArmControlError("the port is missing; write it as lerobot:TYPE:PORT")
    return name.strip(), given


def _locked(port: str) -> int:
    """Lock a serial port as other libraries do and LeRobot's does not. Return the descriptor."""
    with ExitStack() as undo:
        try:
            descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            undo.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise ArmControlError(why_unopened(port, error)) from None
        undo.pop_all()
    return descriptor


def _retried(attempt: Callable[[], T]) -> T:
    """Call a function of LeRobot's until no reply is lost, and raise the last try's error."""
    for _ in range(_TRIES - 1):
        with suppress(ConnectionError, RuntimeError):
            return attempt()
    return attempt()


def _kind_for(address: str) -> ArmKind:
    """Return the kind of the type that an address names. Only the SO arms have a description."""
    kind = ArmKind(
        connect=LeRobotDriver,
        address="so101_follower:/dev/ttyACM0",
        library=f"{__package__}._lerobot_types",
        install="'lerobot[feetech]>=0.4.4'",
        description=None,
        tip="",
        rate=_RATE,
    )
    if known := _SO_ARMS.get(address.partition(":")[0].strip()):
        own = so_arm.KINDS[known[0]]
        return replace(kind, description=own.description, tip=own.tip)
    return kind


KINDS = {"lerobot": _kind_for}
