"""The calls that move the arm. Each is a generator, which the executive advances at each step."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.records import Ending, Outcome
from arm_control.control.reference.motions.lines import LineOptions
from arm_control.control.reference.task import Task, conclude, loss_of, result_of
from arm_control.control.reference.tasks import Follow, GoTo
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError, MotionError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.calls.handling import Handling
from arm_control.runtime.calls.plans import Planned, plan_cartesian_move, prepare_plan
from arm_control.runtime.calls.playing import prepare_trajectory
from arm_control.runtime.calls.resting import Rest
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.worker import result_from

T = TypeVar("T")

# An arm within this distance of its goal, in rad, is taken to be there. The distance is more than
# friction or sag leaves, and less than any move that matters.
_AT_GOAL = 0.02
# A guarded move presses with this multiple of the force at which it stops. Any more would make the
# approach faster and harder.
_APPROACH_FORCE_FACTOR = 1.25
# The longest wait for an arm to come to rest, in s, since it may be being pushed about.
_LONGEST_STOP = 5.0
# The time for which a press may stand still and sense too little force, in s.
_STALL_TIMEOUT = 3.0
# A press that gets this much deeper, in m, is still moving. Less may be the encoders' noise.
_ADVANCE = 1e-4
# Backing off from a contact takes this time, in s, after which the monitor finds the arm free.
_BACK_OFF_TIME = PERSISTENCE + 0.05
# A touch, a press or a back-off ends by its call's own test, which the monitor knows nothing of.
_DONE = Outcome(Ending.REACHED)


class Moves:
    """The calls that move the arm. `Arm` documents their arguments and errors.

    Args:
        loop: The control loop whose arm is moved.
        worker: The worker that plans the moves.
        handling: The gripper's calls, which keep the scene up to date.
        begin: A function that gives the controller a task for the present call, and returns the
            task that the controller accepted.
        halt: A function that brakes the arm.
    """

    def __init__(
        self,
        loop: ControlLoop,
        worker: Worker,
        handling: Handling,
        begin: Callable[[Task], Task],
        halt: Callable[[], None],
    ) -> None:
        self._loop = loop
        self._worker = worker
        self._handling = handling
        self._begin = begin
        self._halt = halt
        self._rest: Rest  # This is set as the first move is planned.

    @property
    def start_q(self) -> Array:
        """The joint positions at which a move would begin, in rad or m.

        These positions are the last goal if the arm is close to it, and otherwise the arm's own.
        """
        loop = self._loop
        controller = self._loop.controller
        if loop.state and (loop.fault or not controller.state):
            return loop.state.q.copy()
        q = controller.last.estimate.q
        end = controller.goal.end
        near = np.abs((end.joints - q) / controller.robot.survey.units).max() < _AT_GOAL
        return np.array(end.joints if near and end.rotation is None else q)

    def move(self, target: Target) -> Iterator[None]:
        """Move to a target by any collision-free path, for `Arm.move_to`."""
        if not (target.wrench is None and target.velocity is None and target.acceleration is None):
            raise ArmControlError("move_to takes a target at rest; see press() and follow()")
        return self._move(target)

    def line(self, targets: list[Target], speed: float, blend: float, arc: bool) -> Iterator[None]:
        """Move the tip along lines or an arc, for `Arm.move_linear` and `Arm.move_arc`."""
        if arc and (len(targets) != 2 or targets[0].position is None):
            raise ArmControlError("an arc takes a point to go through, and a target")
        line_options = LineOptions(speed, blend, arc)
        return self._carry_out(
            lambda controller, start_q: plan_cartesian_move(
                controller, start_q, targets, line_options
            )
        )

    def shift(self, target: Target, speed: float) -> Iterator[None]:
        """Move along a line, for `Arm.move_by`. The tip turns only if it has too few joints."""
        line_options = LineOptions(speed, may_turn=True)
        return self._carry_out(
            lambda controller, start_q: plan_cartesian_move(
                controller, start_q, [target], line_options
            )
        )

    def execute(self, plan: Plan) -> Iterator[None]:
        """Carry out a plan, for `Arm.execute`."""
        return self._carry_out(lambda controller, _: prepare_plan(controller, plan))

    def play(self, trajectory: Trajectory) -> Iterator[None]:
        """Check a trajectory, go to its start and play it, for `Arm.execute`."""
        return self._carry_out(partial(prepare_trajectory, trajectory=trajectory))

    def touch(self, direction: Array, force: float, distance: float) -> Iterator[None]:
        """Move along a unit vector until the tip senses a force, for `Arm.move_until_contact`."""
        task = self._begin_press(_APPROACH_FORCE_FACTOR * force * direction, distance * direction)
        yield from self._await_contact(task, direction, force, distance)
        conclude(task, _DONE)
        yield from self.brake()

    def press(self, wrench: Array, seconds: float) -> Iterator[None]:
        """Exert a wrench for a time that counts from first contact, for `Arm.press`."""
        task = self._begin_press(wrench, np.zeros(3))
        force = math.hypot(*wrench[:3])
        if force:
            yield from self._await_contact(task, wrench[:3] / force, force / 2, math.inf)
        for _ in self.wait(seconds):
            yield
            self._check_press(task)
        conclude(task, _DONE)
        yield from self.brake()

    def tare(self) -> Iterator[None]:
        """Zero the wrist sensor, and yield until its bias has been measured, for `Arm.tare`."""
        controller = self._loop.controller
        if not controller.estimator.sensing.wrist:
            raise ArmControlError("there is no wrist sensor to tare; see wrench_topic")
        if controller.task and controller.task.touches:
            raise ArmControlError("the arm is pressing; end that, and move the tip clear first")
        controller.tare()
        return self.wait(PERSISTENCE)

    def brake(self) -> Iterator[None]:
        """Brake at once, and yield until the arm is at rest or has another task."""
        self._halt()
        for _ in self.wait(_LONGEST_STOP):
            yield
            loop = self._loop
            controller = self._loop.controller
            # Servos go on moving for as long as they lag behind their commands.
            servos = controller.last.estimate.tracking
            braking = controller.goal.timed or controller.reference.pending
            braking = braking or bool(servos and servos.moving)
            if loop.not_ready or controller.task or not (braking or loop.status.state == "moving"):
                return

    def wait(self, seconds: float) -> Iterator[None]:
        """Yield until ``seconds`` have passed by the stamps of the arm's states."""
        began = self._now
        while not abs(self._now - began) >= seconds - 1e-9 and not math.isnan(began):
            yield

    @property
    def _now(self) -> float:
        return self._loop.state.t if self._loop.state else math.nan

    def _move(self, target: Target) -> Iterator[None]:
        """Plan all legs of a move to a target, and then carry them out."""
        legs = yield from self._plan(
            lambda controller, q: self._rest.plan_move(controller, q, target)
        )
        for leg in legs:
            yield from self._drive(leg)

    def _carry_out(
        self, plan: Callable[[Controller, Array], Generator[None, None, Planned]]
    ) -> Iterator[None]:
        """Plan a move while the arm goes on as before, and then yield until the move has ended."""
        yield from self._drive((yield from self._plan(plan)))

    def _plan(
        self, plan: Callable[[Controller, Array], Generator[None, None, T]]
    ) -> Generator[None, None, T]:
        """Have the worker plan from where a move would begin, and return its result."""
        yield from self._handling.catch_up()
        controller = self._loop.controller
        if not hasattr(self, "_rest"):
            self._rest = Rest(controller.reference.world, self.start_q)
        return (yield from result_from(self._worker, plan(controller, self.start_q)))

    def _drive(self, planned: Planned) -> Iterator[None]:
        """Yield until a planned move has ended."""
        if planned.back_off is not None:
            # A new stamp keeps this from counting as a repeat of an earlier trajectory.
            way = Trajectory([_BACK_OFF_TIME], [planned.back_off], stamp=object())
            task = self._begin(Follow(way))
            yield
            while not loss_of(task) and self._loop.controller.goal.timed:
                yield
            if loss_of(task):
                raise self._failure(task)
            conclude(task, _DONE)
        for task in map(self._begin, filter(None, (planned.task, planned.then))):
            while not (outcome := result_of(task)):
                yield
            if outcome.ending is not Ending.REACHED:
                raise self._failure(task)
        yield from self._handling.confirm()

    def _failure(self, task: Task) -> MotionError:
        """Return the error for a failed task, and brake if the arm is still trying at it."""
        controller = self._loop.controller
        if not (outcome := loss_of(task)):
            outcome = result_of(task)
            motion = controller.reference.motion
            problem = motion.problem if motion else ""
            self._halt()
            if not outcome or outcome.ending is Ending.REACHED:
                return MotionError("unreachable", problem)
        if outcome.ending is Ending.REPLACED:
            return MotionError("replaced", "another target took its place")
        return MotionError(outcome.ending.value, outcome.reason)

    def _begin_press(self, wrench: Array, ahead: Array) -> Task:
        """Begin a task that exerts a wrench, at a target offset from the tip by ``ahead`` m."""
        pose = self._loop.controller.robot.tip_pose(self.start_q)
        target = Target(pose[:3, 3] + ahead, to_quaternion(pose[:3, :3]), wrench=wrench)
        return self._begin(GoTo(target))

    def _check_press(self, task: Task) -> None:
        """Raise if a pressing task has been lost, or cannot be carried out."""
        controller = self._loop.controller
        motion = controller.reference.motion
        begun = not controller.reference.pending
        if controller.task is not task and not loss_of(task):
            raise MotionError("stalled", "the press was cut short by a gap in the arm's states")
        if loss_of(task) or (begun and motion and motion.problem):
            raise self._failure(task)

    def _await_contact(
        self, task: Task, direction: Array, force: float, distance: float
    ) -> Iterator[None]:
        """Yield until the tip senses a force against a direction, or raise if it cannot."""
        robot = self._loop.controller.robot
        since = self._now
        start = deepest = robot.tip_pose(self.start_q)[:3, 3] @ direction
        while -self._loop.controller.external_wrench[:3] @ direction < force:
            yield
            self._check_press(task)
            controller = self._loop.controller
            state = self._loop.state
            assert state
            depth = robot.tip_pose(state.q)[:3, 3] @ direction
            if depth > deepest + _ADVANCE:
                deepest = depth
                since = self._now
            if depth - start > distance or self._now > since + _STALL_TIMEOUT:
                why = controller.status.message or "friction, or a limit, holds it back"
                outcome = (
                    Outcome(Ending.UNREACHABLE, f"nothing was touched within {distance:g} m")
                    if depth - start > distance
                    else Outcome(
                        Ending.STALLED, f"the tip has stopped, and feels too little: {why}"
                    )
                )
                conclude(task, outcome)
                self._halt()
                raise MotionError(outcome.ending.value, outcome.reason)
