"""The driver of the SO-100 and the SO-101, on servos that LeRobot has calibrated.

LeRobot's calibration writes each joint's range to its servo, and the middle of that range is the
joint's zero. The servo applies its homing offset by itself, to positions and goals alike.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from arm_control.drivers.kinds import ArmKind, PackagedFile
from arm_control.drivers.protocol import State
from arm_control.drivers.vendors.feetech import COUNTS, FULL_TORQUE, FeetechBus, Register
from arm_control.drivers.vendors.hobby import Jaw, Poller, Sag, gone_limp, require_in_range
from arm_control.drivers.vendors.so_model import (
    NAMES,
    SO100,
    SO101,
    Convention,
    require_calibration,
    swept_only,
)
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.settings.vocabulary import Settings

if TYPE_CHECKING:
    from arm_control.model.robot import Robot

_IDS = (1, 2, 3, 4, 5, 6)
_GRIPPER = _IDS[-1]
_STEP = math.tau / COUNTS
# The servos take at most 50 commands a second to any effect, since they lag by over 0.1 s.
_RATE = 50.0
# These are the model numbers of the STS3215, and of the stronger STS3250 that fits in its place.
_MODELS = (777, 2825)
# A servo is taken to need longer than this, in s, to lose its power and start again.
_SHORTEST_DIP = 0.04
# The stall torque of the 12 V servo, in N·m. The 7.4 V one then grips less hard than it is asked.
_STALL_TORQUE = 2.9
# A gripper needs this torque limit to move, and may burn out above the second, which is LeRobot's.
_GRIP_TORQUES = 100, 500
# A grip stays at this share of the load at which the servo would soon slacken, to protect itself.
_BELOW_OVERLOAD = 0.9


class SoArmDriver:
    """A driver that reads only, until the first `write` switches the servos on where they are.

    Args:
        convention: The zeros and directions of the description's joints.
        port: The serial port, such as ``/dev/ttyACM0``.

    Raises:
        ArmControlError: The port cannot be opened, or a servo is missing, of another model, not
            calibrated, or outside its range.
    """

    def __init__(self, convention: Convention, port: str) -> None:
        self._convention = convention
        self._port = port
        self._poller = Poller(_RATE, Settings.state_timeout)
        self._sag: Sag | None = None
        """The sag with which the servos were found, which is None until they are switched on."""
        self._errors = dict[int, str]()
        self._fault = ""
        self._limp = False
        """Whether a servo has lost its torque since they were switched on."""
        self._asked_at = -math.inf
        """When the servos were last asked, in s, if all of them then answered."""
        self._connect()
        self._jaw = Jaw(float(self._highest[-1] - self._lowest[-1]) * _STEP)

    def prepare(self, robot: "Robot", settings: Settings) -> None:
        """Take the rate from the settings, and the gripper's widths from the robot."""
        self._poller = Poller(settings.rate, settings.state_timeout)
        self._jaw.fit(robot)

    def read(self) -> State | None:
        """Return the state in the next period, or None if a reply is lost.

        Raises:
            ArmControlError: A servo reports an error, has gone limp, or has ceased to answer.
        """
        if self._fault:
            raise ArmControlError(self._fault)
        t = self._poller.wait()
        counts = self._poll()
        if self._poller.note(t, counts is not None):
            self._fault = _absence([servo for servo in _IDS if not self._answers(servo)])
        if self._fault:
            raise ArmControlError(self._fault)
        if counts is None:
            return None
        self._jaw.note(t, self._share_at(counts))
        return t, self._joints_at(counts), None, None

    def write(self, command: Array) -> None:
        """Send the joint positions, in rad, and any goal of the gripper.

        Goals go only to servos that have just been seen to hold, since a goal switches a servo on.
        """
        self._sag = self._sag or self._switch_on()
        seen = time.monotonic() < self._asked_at + _SHORTEST_DIP
        if not (seen or self._poll() is not None) or self._limp:
            return
        angles = self._convention.to_servos(self._sag.goals_for(command))
        counts = np.rint(self._middles + angles / _STEP).tolist()
        if (share := self._jaw.goal) is not None:
            self._limit_grip()
            counts.append(round(self._lowest[-1] + share * (self._highest - self._lowest)[-1]))
        # A new goal would end the protection of a servo that reports an error.
        goals = self._goals(counts).items()
        if sound := {servo: goal for servo, goal in goals if not self._errors.get(servo)}:
            self._bus.send(Register.GOAL, sound)

    def grip(self, width: float, force: float) -> float:
        """Move the jaw to ``width`` m with at most ``force`` N, and return the gap it reaches."""
        return self._jaw.move(width, force)

    def gripper_width(self) -> float | None:
        """Return the measured gap between the pads, in m."""
        return self._jaw.width()

    def limits(self) -> Array:
        """Return the calibrated range of each joint, in rad, with shape (5, 2)."""
        return np.sort([self._joints_at(self._lowest), self._joints_at(self._highest)], axis=0).T

    def stops(self) -> Array:
        """Return `limits` for the joints that the calibration has swept, and NaN for the roll."""
        return swept_only(self.limits())

    def details(self) -> dict[str, str]:
        """Describe each servo as it was found."""
        return {
            _named(servo): (
                f"at {table[Register.POSITION]} of {table[Register.MIN_POSITION]} to "
                f"{table[Register.MAX_POSITION]} counts, {table[Register.DECIVOLTS] / 10:g} V, "
                f"{table[Register.TEMPERATURE]} °C, torque "
                f"{'on' if table[Register.TORQUE_ENABLE] else 'off'}"
            )
            for servo, table in self._tables.items()
        }

    def recover(self) -> None:
        """Open the port afresh, and hold the arm where it is. A new goal clears an overload."""
        self._bus.close()
        self._connect()
        self._sag = self._switch_on()
        self._errors = {}
        self._fault = ""
        self._limp = False

    def close(self) -> None:
        """Release the port. The servos go on holding the arm, and whatever it has grasped."""
        self._bus.close()

    def _connect(self) -> None:
        """Open the bus, and read and check each servo's calibration."""
        self._bus = FeetechBus(self._port)
        try:
            self._tables = self._bus.tables(_IDS)
            if missing := [servo for servo in _IDS if servo not in self._tables]:
                raise ArmControlError(_absence(missing))
            for servo, table in self._tables.items():
                _require_usable(servo, table)
        except BaseException:
            self._bus.close()
            raise
        self._lowest, self._highest = (
            np.array([table[register] for table in self._tables.values()], float)
            for register in (Register.MIN_POSITION, Register.MAX_POSITION)
        )
        self._middles = ((self._lowest + self._highest) / 2)[:-1]
        self._grip_limit = self._tables[_GRIPPER][Register.TORQUE_LIMIT]

    def _poll(self) -> Array | None:
        """Return the servos' counts, or None if a reply is lost. Note any fault that they show."""
        asked_at = time.monotonic()
        self._asked_at = -math.inf
        if not (answers := self._bus.poll(_IDS, Register.POSITION)):
            return None
        self._asked_at = asked_at
        replies = dict(zip(_IDS, answers, strict=True))
        self._errors = {servo: reply.errors for servo, reply in replies.items()}
        if self._errors[_GRIPPER] == "overload":  # The jaw then holds on, with less torque.
            self._errors[_GRIPPER] = ""
        limp = [_named(k) for k, reply in replies.items() if not (reply.holding or reply.errors)]
        if self._sag and limp:
            self._limp = True
            self._fault = gone_limp(["every servo"] if len(limp) == len(_IDS) else limp)
        if reports := [
            f"{_named(k)} reports {error}" for k, error in self._errors.items() if error
        ]:
            self._fault = (
                f"{', '.join(reports)}; remove the cause, and then recover, or switch the arm's "
                "power off and on"
            )
        return np.array([reply.value for reply in answers], float)

    def _switch_on(self) -> Sag:
        """Overwrite every stale goal, and only when that is confirmed switch the torque on."""
        counts, old_goals, holding = (
            np.array([reply.value for reply in self._bus.read(_IDS, register)], float)
            for register in (Register.POSITION, Register.GOAL, Register.TORQUE_ENABLE)
        )
        sag = Sag(self._joints_at(counts), self._joints_at(old_goals), holding[:-1])
        goals = self._middles + self._convention.to_servos(sag.goals) / _STEP
        self._jaw.resume(self._share_at(counts))
        # A jaw that is switched on may be squeezing something, and must not let go of it.
        jaw = old_goals[-1] if holding[-1] else counts[-1]
        self._bus.write(Register.GOAL, self._goals([*np.rint(goals), jaw]))
        self._bus.write(Register.TORQUE_ENABLE, dict.fromkeys(_IDS, 1))
        return sag

    def _limit_grip(self) -> None:
        """Keep the jaw's torque to the force that was asked, and to what it can bear for long."""
        table = self._tables[_GRIPPER]
        least, most = _GRIP_TORQUES
        overload = _BELOW_OVERLOAD * FULL_TORQUE * table[Register.OVERLOAD_PERCENT] / 100
        most = min(most, round(overload) or most, table[Register.MAX_TORQUE] or most)
        limit = min(max(round(FULL_TORQUE * self._jaw.effort / _STALL_TORQUE), least), most)
        if self._jaw.arrived:  # The next program finds the servo as it is after power-up.
            limit = table[Register.MAX_TORQUE] or limit
        if limit != self._grip_limit:
            self._bus.write(Register.TORQUE_LIMIT, {_GRIPPER: limit})
            self._grip_limit = limit

    def _goals(self, counts: Sequence[float]) -> dict[int, int]:
        """Return the goals of the first servos by their ids, each kept within its range."""
        rows = zip(_IDS, counts, self._lowest, self._highest, strict=False)
        return {servo: int(min(max(count, low), high)) for servo, count, low, high in rows}

    def _joints_at(self, counts: Array) -> Array:
        return self._convention.to_joints((counts[:-1] - self._middles) * _STEP)

    def _share_at(self, counts: Array) -> float:
        return float((counts[-1] - self._lowest[-1]) / (self._highest - self._lowest)[-1])

    def _answers(self, servo: int) -> bool:
        return self._bus.poll([servo], Register.POSITION) is not None


def _named(servo: int) -> str:
    return f"servo {servo} ({NAMES[servo - 1]})"


def _absence(missing: Sequence[int]) -> str:
    """Return the message for servos that do not answer."""
    if len(missing) == len(_IDS):
        return "no servo answers; check the arm's power, and that this is its port"
    if not missing:
        return "the servos' replies are garbled; end any other program that uses the port"
    return (
        f"there is no answer from {', '.join(map(_named, missing))}; check the cables, and that "
        "lerobot-setup-motors has given each servo its id"
    )


def _require_usable(servo: int, table: dict[Register, int]) -> None:
    """Refuse a servo whose positions cannot be known, or that would move when switched on."""
    name = _named(servo)
    if (model := table[Register.MODEL]) not in _MODELS:
        raise ArmControlError(
            f"{name} has the model number {model}, and an STS3215 has {_MODELS[0]}; this is "
            "another model of arm"
        )
    if table[Register.MODE]:
        raise ArmControlError(f"{name} is not in position mode; run lerobot-calibrate")
    low = table[Register.MIN_POSITION]
    high = table[Register.MAX_POSITION]
    require_calibration(name, NAMES[servo - 1], low, high)
    if not table[Register.TORQUE_ENABLE]:
        require_in_range(name, low, high, table[Register.POSITION])


def _kind(name: str, convention: Convention, tip: str) -> ArmKind:
    folder = "cmeel.prefix/share/example-robot-data/robots/so_arm_description/urdf"
    return ArmKind(
        connect=partial(SoArmDriver, convention),
        address="/dev/ttyACM0",
        library="rustypot",
        install="'rustypot>=1.16' example-robot-data",
        description=PackagedFile("example-robot-data", f"{folder}/{name}.urdf"),
        tip=tip,
        rate=_RATE,
    )


KINDS = {
    "so100": _kind("so100", SO100, "gripper"),
    "so101": _kind("so101", SO101, "gripper_frame_link"),
}
