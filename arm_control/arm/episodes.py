"""What a learning environment needs of an `Arm` beyond its moves: new starts, and even steps."""

from numpy.typing import ArrayLike

from arm_control.arm.arm import Arm
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target
from arm_control.runtime.backends.simulated import SimulatedBackend
from arm_control.settings.kinds import between

# The lowest rate of steps, in Hz. A lower one is taken for a period that was given by mistake.
_SLOWEST = 0.5


class Episodes:
    """The episodes of an arm, each of which starts from its present posture and scene.

    Args:
        arm: The arm.
        rate: The number of steps in a second of the arm's time.

    Raises:
        ArmControlError: The rate is not a number, or is above the arm's control rate.
    """

    def __init__(self, arm: Arm, rate: float) -> None:
        self._arm = arm
        settings = arm._backend.settings
        self.period = 1 / between(_SLOWEST, settings.rate).check("rate", rate)
        """The time that a step takes, in s."""
        self._tick = 1 / settings.rate
        now = arm._look()
        self._start = now.aim.clip(arm.robot.lower, arm.robot.upper)
        scene = arm.scene
        self._scene = Scene(scene.obstacles, rules=scene.rules)  # The gripper starts open.
        self._due = now.t
        self._gripped = False
        self.collided = False
        """Whether the arm had collided when `state` last looked at it."""

    def begin(self, q: ArrayLike | None, seed: int) -> None:
        """Bring the arm to a start, at rest and with its gripper open.

        Args:
            q: The joint positions, in rad or m, or None for those that the arm had at first.
            seed: The seed of a simulation's noise.

        Raises:
            ArmControlError: The positions are invalid, or in collision. Nothing is then changed.
        """
        arm = self._arm
        backend = arm._backend
        start = self._start if q is None else self._checked_start(q)
        if isinstance(backend, SimulatedBackend):
            arm._call("ping")  # This raises if the arm has been closed.
            backend.restart(start, self._scene, seed)
        else:
            if arm.status.state == "collided":
                arm.recover()
            if self._gripped or arm.scene.held:
                arm.release()
            arm.move_to(Target(joints=start))
        arm._unanswered.handles.clear()  # What was refused in the last episode is past.
        self._gripped = False
        self._due = arm.time

    def grip(self, width: float) -> None:
        """Have the gripper head for a width, in m, without waiting."""
        self._gripped = True
        self._arm._stream("grip", width=width)

    def advance(self, steps: float) -> None:
        """Wait until so many more steps have passed since the last were due.

        The time that a policy takes to think is thus a part of its step. A policy that has missed
        a whole step does not get shorter steps to make up for it.
        """
        seconds = steps * self.period
        now = self._arm._call("ping")
        self._due += seconds
        if not now < self._due < now + 2 * seconds:
            self._due = now + seconds
        self._arm.wait(max(self._due - now - self._tick / 2, 0.0))

    def state(self) -> tuple[Array, Array, Array, float | None]:
        """Return the arm's `q`, `dq`, `pose` and `width`, all at one moment."""
        arm = self._arm
        q, dq, width, self.collided = arm._call("glance")
        return q, dq, arm.robot.tip_pose(q), arm._known_width(width)

    def _checked_start(self, q: ArrayLike) -> Array:
        """Return joint positions, or raise if the arm cannot be there with its gripper open."""
        arm, robot = self._arm, self._arm.robot
        start = robot.check_positions(q, "q")
        scene = arm.scene if arm._backend.real else self._scene
        hand = Hand(robot.shapes.gripper.widest) if robot.shapes.gripper else None
        clearance = robot.clearance(start, Scene(scene.obstacles, hand=hand, rules=scene.rules))
        if clearance.distance < 0:
            raise ArmControlError(f"an episode cannot start at q, where {clearance}")
        return start
