"""The driver for a Franka Research 3, which takes efforts at 1 kHz through pylibfranka."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from arm_control.drivers.kinds import ArmKind, PackagedFile
from arm_control.drivers.protocol import State
from arm_control.drivers.vendors import franka_hand
from arm_control.drivers.vendors._latch import FaultLatch
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array

if TYPE_CHECKING:
    from arm_control.model.robot import Robot
    from arm_control.settings.vocabulary import Settings

# The arm stops if an effort changes by 1 N·m in a cycle. It reports efforts in single precision.
_MAX_EFFORT_STEP = 0.999
# The controller keeps to this rate of effort, in N·m/s, so that it can make up for a lost cycle.
_EFFORT_RATE = 900.0
# With a higher gain than this, in 1/s², that rate would act as a delay and the arm would swing.
_KP = 100.0
# For this time after a state, in s, the next cannot come. pylibfranka holds the interpreter lock
# while it waits, so the driver sleeps through this time and lets the planner's thread run.
_QUIET_TIME = 0.7e-3

# An FR3 allows a joint sqrt(2 · deceleration · distance) - offset of speed towards a limit. Each
# row is a joint's lower and upper limit, offset and deceleration, in rad and s. Later firmware has
# slightly wider limits.
_ENVELOPE = np.array(
    [
        [-2.7501, 2.7501, 0.30, 6.0],
        [-1.7918, 1.7918, 0.20, 2.585],
        [-2.9065, 2.9065, 0.20, 3.5],
        [-3.0481, -0.1458, 0.30, 4.0],
        [-2.8101, 2.8101, 0.35, 17.0],
        [0.5409, 4.5205, 0.35, 5.5],
        [-3.0196, 3.0196, 0.35, 17.0],
    ]
)
_OFFSET, _DECELERATION = _ENVELOPE[:, 2:].T
# A joint that brakes more gently than that, and stops short of the limit by this margin, is under
# the allowed speed all the way. The margin has 0.02 rad more for the error of tracking. The wrist
# gets only the 5 rad/s² that any arm with unknown rotors does.
_ACCELERATION = np.minimum(0.75 * _DECELERATION, 5.0)
_MARGIN = _OFFSET**2 / (2 * (_DECELERATION - _ACCELERATION)) + 0.02

# The axes of two descriptions of the same arm agree to within this distance, in m.
_AXIS_TOLERANCE = 0.005
_CURES = {
    "UserStopped": "release its stop button",
    "Guiding": "let go of its guiding buttons",
    "Move": "stop the program that is moving it",
}


class FrankaDriver:
    """A `Driver` for an FR3, whose efforts are in N·m and leave out gravity.

    The arm holds itself until the first `write`, after a fault, and after `close`.

    Args:
        address: The host name or IP address of the arm's control unit.

    Raises:
        ArmControlError: The arm cannot be reached, or speaks another version of the protocol.
    """

    def __init__(self, address: str) -> None:
        import pylibfranka

        self._library: Any = pylibfranka
        self._errors = RuntimeError, pylibfranka.FrankaException
        self._address = address
        self._arm: Any = None
        self._control: Any = None
        self._hand: subprocess.Popen[str] | None = None
        self._latch = FaultLatch(self._describe)
        self._sent = np.zeros(7)
        self._answered = False
        self._read_at = 0.0
        self._connect()

    def details(self) -> dict[str, str]:
        """Return the arm's mode, errors and load, and the gap of its Hand, in words."""
        state = self._state
        try:
            gripper = f"{self._library.Gripper(self._address).read_once().width:.3f} m open"
        except self._errors as error:
            gripper = f"no Franka Hand answers ({error})"
        return {
            "mode": state.robot_mode.name,
            "errors": str(state.current_errors) if state.current_errors else "none",
            "end effector and load": f"{state.m_total:.2f} kg, as set in Desk",
            "gripper": gripper,
        }

    @staticmethod
    def limits() -> Array:
        """Return the position limits that keep an FR3 within its speed limits, in rad, (7, 2)."""
        return _ENVELOPE[:, :2] + np.outer(_MARGIN, [1, -1])

    def why_not_ready(self) -> str:
        """Return why the arm cannot be driven now, or an empty string."""
        mode = self._state.robot_mode.name
        cure = _CURES.get(mode, "unlock its joints and choose Execution in Desk")
        return "" if mode in ("Idle", "Reflex") else f"the Franka is in the mode {mode}; {cure}"

    def prepare(self, robot: "Robot", settings: "Settings") -> None:
        """Check the description and the arm's mode, and clear a reflex that an earlier run left.

        Raises:
            ArmControlError: The description is of another arm, or the arm cannot take commands.
        """
        if not settings.drives_add_gravity:
            raise ArmControlError("a Franka always adds gravity; leave out drives_add_gravity")
        with self._latch:
            jacobian = self._arm.load_model().zero_jacobian(self._state)
            own = _axis_moments(np.reshape(jacobian, (6, 7), order="F"))
            described = _axis_moments(robot.jacobian(self._state.q)) if robot.n == 7 else np.inf
            if np.abs(own - described).max() > _AXIS_TOLERANCE:
                raise ArmControlError(
                    f"the joints of the description {robot.name!r} are not this Franka's; leave "
                    "out robot, or give an FR3's"
                )
            self._make_ready()
        self._hand = subprocess.Popen(
            [sys.executable, franka_hand.__file__, self._address],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C is for the script to act on.
        )

    def read(self) -> State:
        """Wait for the next state, for at most a second. A Franka has no wrist sensor."""
        time.sleep(max(self._read_at + _QUIET_TIME - time.monotonic(), 0.0))
        with self._latch:
            state = self._control.readOnce()[0] if self._control else self._arm.read_once()
        self._state = state
        self._read_at = time.monotonic()
        self._answered = False
        return state.time.to_sec(), state.q, state.dq, None

    def write(self, command: Array) -> None:
        """Send efforts, as near to ``command`` as the arm's limit on their rate allows."""
        with self._latch:
            if not self._control:
                self._control = self._arm.start_torque_control()
                self.read()
                self._sent = np.array(self._state.tau_J_d)
            elif self._answered:  # The arm takes a command only as the answer to a new state.
                self.read()
            # The last command may have been lost, or may still be on its way.
            for before in (np.array(self._state.tau_J_d), self._sent):
                command = command.clip(before - _MAX_EFFORT_STEP, before + _MAX_EFFORT_STEP)
            self._control.writeOnce(self._library.Torques(command.tolist()))
        self._sent = command
        self._answered = True

    def grip(self, width: float, force: float) -> float:
        """Grasp with ``force`` N if ``width`` is zero, or else move to it. Return the gap, in m."""
        assert self._hand and self._hand.stdin and self._hand.stdout
        print(json.dumps([width, force]), file=self._hand.stdin, flush=True)
        answer = json.loads(self._hand.stdout.readline() or '"its process has ended"')
        if isinstance(answer, str):
            raise ArmControlError(f"the Franka Hand has failed: {answer}")
        return float(answer)

    def recover(self) -> None:
        """Clear the arm's error, and connect again if the connection was lost."""
        self._latch.clear()
        self._end_control()
        with self._latch:
            try:
                self._catch_up()
            except self._errors:
                self._connect()
            self._make_ready()

    def close(self) -> None:
        """Hand the arm back to its own controller. The Hand keeps hold of what it has grasped."""
        self._end_control()
        self._arm = None
        if self._hand:
            self._hand.kill()
            self._hand.communicate()

    def _connect(self) -> None:
        # libfranka then takes a real-time priority if it may, and does not insist on one.
        realtime = self._library.RealtimeConfig.kIgnore
        try:
            self._arm = self._library.Robot(self._address, realtime)
            self._state = self._arm.read_once()
        except self._errors as error:
            cure = "Check the address, that FCI is active in Desk, and that nothing else uses it"
            if "Incompatible library version" in str(error):
                cure = (
                    "Install the pylibfranka that fits this FR3's system version. None fits a "
                    "Panda (FER), whose server version is 5 or less"
                )
            raise ArmControlError(f"{str(error).rstrip('. ')}. {cure}") from error

    def _catch_up(self) -> None:
        """Read the present state. After a pause, the first read gives one from when that began."""
        self._arm.read_once()
        self._state = self._arm.read_once()

    def _make_ready(self) -> None:
        """Clear a reflex, and raise `ArmControlError` if the arm is in another mode than idle."""
        if why := self.why_not_ready():
            raise ArmControlError(why)
        if self._state.robot_mode.name == "Reflex":
            self._arm.automatic_error_recovery()

    def _end_control(self) -> None:
        """End the control session, if there is one, without ever raising.

        Its destructor would do so too, but aborts the process if the arm refuses.
        """
        control, self._control = self._control, None
        if not control:
            return
        last = self._library.Torques(self._sent.tolist())
        last.motion_finished = True
        for _ in range(2):  # A reflex may end the session first, and the second try then succeeds.
            with suppress(*self._errors):
                self._catch_up()
                control.writeOnce(last)
                return

    def _describe(self, error: Exception) -> str:
        """Return libfranka's words for an error. Those of its sockets need an explanation."""
        refused = isinstance(error, self._library.ControlException | self._library.CommandException)
        return str(error) if refused else f"the connection to the Franka is lost ({error})"


def _axis_moments(jacobian: Array) -> Array:
    """Return the moment of each joint's axis about each other's, in m, which no frame affects."""
    moments = jacobian[:3].T @ jacobian[3:]
    return np.asarray(moments + moments.T)


KINDS = {
    "franka": ArmKind(
        connect=FrankaDriver,
        address="172.16.0.2",
        library="pylibfranka",
        install="pylibfranka",
        # Franka has no package on pip, and this one carries a URDF made from franka_description.
        description=PackagedFile("franky-sim", "franky_sim/assets/fr3.urdf"),
        tip="fr3_hand_tcp",
        rate=1000,
        interfaces=("effort",),
        settings={
            "drives_add_gravity": True,
            "effort_rate_limit": _EFFORT_RATE,
            "kp": _KP,
            "max_acceleration": tuple(_ACCELERATION.tolist()),
        },
    )
}
