"""The calls that move the arm. Each is a generator, which the executive resumes after each step."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.records import Ending
from arm_control.control.reference.motions.lines import Course
from arm_control.control.reference.task import Task, loss_of, result_of
from arm_control.control.reference.tasks import Follow, GoTo
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError, MotionError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.calls.handling import Handling
from arm_control.runtime.calls.plans import Planned, plan_course, plan_move
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.worker import result_from

_THERE = 0.02  # rad: more than friction or sag leaves, and less than any move that matters
_SEEKING = 1.25  # times the force of a touch is pressed with: any more is a faster, harder approach
_LONGEST_STOP = 5.0  # s after which an arm that is being pushed about is not waited for
_STUCK = 3.0  # s for which a press may stand still and feel too little


class Moves:
    """``begin`` gives the controller a task for the present call, and ``halt`` brakes the arm."""

    def __init__(
        self, loop: ControlLoop, worker: Worker, handling: Handling,
        begin: Callable[[Task], Task], halt: Callable[[], None],
    ) -> None:  # fmt: skip
        self._loop, self._worker, self._handling = loop, worker, handling
        self._begin, self._halt = begin, halt

    @property
    def aim(self) -> Array:
        """Where a move would begin: the last goal, if the arm is about there."""
        loop, controller = self._loop, self._loop.controller
        if loop.state and (loop.fault or not controller.state):
            return loop.state.q.copy()
        q, end = controller.last.estimate.q, controller.goal.end
        near = np.abs((end.joints - q) / controller.robot.survey.units).max() < _THERE
        return np.array(end.joints if near and end.rotation is None else q)

    def move(self, target: Target) -> Iterator[None]:
        """Go to a target by any free way."""
        if not (target.wrench is None and target.velocity is None and target.acceleration is None):
            raise ArmControlError("move_to takes a target at rest; see press() and follow()")
        return self._carry_out(lambda controller, aim: plan_move(controller, aim, target))

    def line(self, targets: list[Target], speed: float, blend: float, arc: bool) -> Iterator[None]:
        """Take the tip along lines, or an arc."""
        if arc and (len(targets) != 2 or targets[0].position is None):
            raise ArmControlError("an arc takes a point to go through, and a target")
        course = Course(speed, blend, arc)
        return self._carry_out(
            lambda controller, aim: plan_course(controller, aim, targets, course)
        )

    def follow(self, target: Target) -> None:
        """Take one sample of a stream."""
        self._begin(GoTo(target))

    def touch(self, direction: Array, force: float, distance: float) -> Iterator[None]:
        """Feel along a direction, and stop at a force."""
        task = self._pressing(_SEEKING * force * direction, distance * direction)
        yield from self._meet(task, direction, force, distance)
        yield from self.brake()

    def press(self, wrench: Array, seconds: float) -> Iterator[None]:
        """Exert a wrench. The time counts from when a surface is met."""
        task, force = self._pressing(wrench, np.zeros(3)), math.hypot(*wrench[:3])
        if force:
            yield from self._meet(task, wrench[:3] / force, force / 2, math.inf)
        for _ in self.wait(seconds):
            yield
            self._mind_press(task)
        yield from self.brake()

    def brake(self) -> Iterator[None]:
        """Brake at once, and end when the arm is at rest or has another task."""
        self._halt()
        for _ in self.wait(_LONGEST_STOP):
            yield
            loop, controller = self._loop, self._loop.controller
            servos = controller.last.estimate.tracking  # They go on for as long as they lag.
            braking = controller.goal.timed or controller.reference.pending
            braking = braking or bool(servos and servos.moving)
            if loop.hindrance or controller.task or not (braking or loop.status.state == "moving"):
                return

    def wait(self, seconds: float) -> Iterator[None]:
        """Let time pass, by the arm's own clock."""
        began = self._now
        while not abs(self._now - began) >= seconds - 1e-9 and not math.isnan(began):
            yield

    @property
    def _now(self) -> float:
        return self._loop.state.t if self._loop.state else math.nan

    def _carry_out(
        self, plan: Callable[[Controller, Array], Generator[None, None, Planned]]
    ) -> Iterator[None]:
        """Plan a move while the arm goes on as before, and then see it through."""
        yield from self._handling.catch_up()
        planned = yield from result_from(self._worker, plan(self._loop.controller, self.aim))
        if planned.back_off is not None:
            way = Trajectory([PERSISTENCE + 0.05], [planned.back_off], stamp=object())
            task = self._begin(Follow(way))
            yield
            while not loss_of(task) and self._loop.controller.goal.timed:
                yield
            if loss_of(task):
                raise self._failure(task)
        task = self._begin(planned.task)
        while not (outcome := result_of(task)):
            yield
        if outcome.ending is not Ending.REACHED:
            raise self._failure(task)
        yield from self._handling.confirm()

    def _failure(self, task: Task) -> MotionError:
        """Report a task's outcome. An arm that has failed at a call does not go on trying."""
        controller = self._loop.controller
        if not (outcome := loss_of(task)):
            outcome, motion = result_of(task), controller.reference.motion
            problem = motion.problem if motion else ""
            self._halt()
            if not outcome or outcome.ending is Ending.REACHED:
                return MotionError("unreachable", problem)
        if outcome.ending is Ending.REPLACED:
            return MotionError("replaced", "another target took its place")
        return MotionError(outcome.ending.value, outcome.reason)

    def _pressing(self, wrench: Array, ahead: Array) -> Task:
        pose = self._loop.controller.robot.tip_pose(self.aim)
        target = Target(pose[:3, 3] + ahead, to_quaternion(pose[:3, :3]), wrench=wrench)
        return self._begin(GoTo(target))

    def _mind_press(self, task: Task) -> None:
        controller = self._loop.controller
        motion, begun = controller.reference.motion, not controller.reference.pending
        if controller.task is not task and not loss_of(task):
            raise MotionError("stalled", "the press was cut short by a gap in the arm's states")
        if loss_of(task) or (begun and motion and motion.problem):
            raise self._failure(task)

    def _meet(self, task: Task, direction: Array, force: float, distance: float) -> Iterator[None]:
        """Go on until the tip feels a force against a direction."""
        robot, since = self._loop.controller.robot, self._now
        start = reached = robot.tip_pose(self.aim)[:3, 3] @ direction
        while -self._loop.controller.external_wrench[:3] @ direction < force:
            yield
            self._mind_press(task)
            controller, state = self._loop.controller, self._loop.state
            assert state
            depth = robot.tip_pose(state.q)[:3, 3] @ direction
            if depth > reached + 1e-4:
                reached, since = depth, self._now
            if depth - start > distance or self._now > since + _STUCK:
                held = controller.status.message or "friction, or a limit, holds it back"
                self._halt()
                if depth - start > distance:
                    raise MotionError("unreachable", f"nothing was touched within {distance:g} m")
                raise MotionError("stalled", f"the tip has stopped, and feels too little: {held}")
