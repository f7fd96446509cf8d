"""The executive: it gives a script's calls to the controller, and sees each to its end.

A call is a generator, which is resumed after each step. So nothing here holds the loop up, and
the same code serves a simulation, a user's driver and a node.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from arm_control.control.reference.motions.lines import Course
from arm_control.control.reference.task import REACHED, REPLACED, Task
from arm_control.control.reference.tasks import Follow, FollowLines, GoTo
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import Obstacle
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.paths.way_out import way_out
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.report.tables import point_text
from arm_control.runtime.calls import checked
from arm_control.runtime.handling import Handling
from arm_control.runtime.records import Host, Snapshot, Ticket

_THERE = 0.02  # rad: more than friction or sag leaves, and less than any move that matters
_SEEKING = 1.25  # times the force of a touch is pressed with: any more is a faster, harder approach
_LONGEST_STOP = 5.0  # s after which an arm that is being pushed about is not waited for
_STUCK = 3.0  # s for which a press may stand still and feel too little
_ALWAYS = ("look", "stop", "cancel", "add", "remove")  # what needs no driver


class Executive:
    """Call `submit` and `tick` on the loop's thread."""

    def __init__(self, host: Host) -> None:
        self._host, self._handling = host, Handling(host)
        self._running: dict[Ticket, Generator[None, None, Any]] = {}
        self._mine: dict[Ticket, Task] = {}
        self._ticket: Ticket
        self._state: tuple[Array, Array] | None = None

    @property
    def busy(self) -> int:
        """How many calls are under way."""
        return len(self._running)

    def submit(self, ticket: Ticket) -> None:
        """Begin a call. A quick one is done on return."""
        self._running[ticket] = self._run(ticket)
        self._resume(ticket)

    def tick(self) -> None:
        """Go on with every call."""
        self._state = self._host.controller.state or self._state
        if lost := self._handling.watch():
            self._host.halt()
            self._handling.lost = lost * (not self._mine)  # Else the next call is told.
            self._fail(list(self._mine), "dropped", lost)
        if self._running and (why := self._host.hindrance):
            self._fail(
                [each for each in self._running if each.call not in _ALWAYS], "disconnected", why
            )
        for ticket in list(self._running):
            self._resume(ticket)

    def look(self) -> Snapshot:
        """The present values."""
        controller = self._host.controller
        # A controller that has just taken over has no state until its first step.
        state = controller.state or (None if self._host.hindrance else self._state)
        if not state:
            raise MotionError("disconnected", self._host.hindrance or "no state has come yet")
        poses = self._handling.poses(state[0])
        felt, status = controller.external_wrench, controller.status
        return Snapshot(
            self._now, state[0].copy(), self._aim, felt, status, controller.scene, poses
        )

    def move(self, target: Target) -> Iterator[None]:
        """To joint positions, by any free way."""
        yield from self._back_off()
        yield from self._see_through(GoTo(target))

    def line(self, targets: list[Target], speed: float, blend: float, arc: bool) -> Iterator[None]:
        """Along a path for the tip."""
        if arc and len(targets) != 2:
            raise ArmControlError("an arc takes two targets")
        yield from self._back_off()
        yield from self._see_through(FollowLines(targets, Course(speed, blend, arc)))

    def follow(self, target: Target) -> None:
        """One sample of a stream."""
        self._begin(GoTo(target))

    def touch(self, direction: Array, force: float, distance: float) -> Iterator[None]:
        """Feel along a direction."""
        wrench = _SEEKING * force * direction
        yield from self._meet(
            self._pressing(wrench, distance * direction), direction, force, distance
        )
        yield from self.stop()

    def press(self, wrench: Array, seconds: float) -> Iterator[None]:
        """The time counts from when a surface is met."""
        task, force = self._pressing(wrench, np.zeros(3)), math.hypot(*wrench[:3])
        if force:
            yield from self._meet(task, wrench[:3] / force, force / 2, math.inf)
        for _ in self.wait(seconds):
            self._mind_press(task)
            yield
        yield from self.stop()

    def grasp(self, force: float | None) -> Iterator[None]:
        """See `Handling`."""
        return self._handling.grasp(force)

    def release(self, width: float | None) -> Iterator[None]:
        """See `Handling`."""
        return self._handling.release(width)

    def add(self, obstacle: Obstacle) -> Iterator[None]:
        """One of its name is replaced."""
        return self._handling.edit(self._handling.edits.removing(obstacle.name).adding(obstacle))

    def remove(self, name: str) -> Iterator[None]:
        """An unknown name raises."""
        return self._handling.edit(
            self._handling.edits.removing(self._host.controller.scene[name].name)
        )

    def stop(self) -> Iterator[None]:
        """Brake at once, and end when the arm is at rest."""
        self._host.halt()
        for _ in self.wait(_LONGEST_STOP):
            yield
            controller = self._host.controller
            braking = controller.goal.timed or controller.reference.pending
            if (
                self._host.hindrance
                or controller.task
                or not (braking or controller.status.state == "moving")
            ):
                return

    def cancel(self, ticket: Ticket | None) -> Iterator[None]:
        """Stop, if a call still moves the arm."""
        if ticket in self._mine and self._mine[ticket] is self._host.controller.task:
            yield from self.stop()

    def recover(self) -> Iterator[None]:
        """Take targets again after a collision."""
        collided = self._host.controller.collided
        self._host.controller.recover()
        self._handling.lost = ""
        yield from self.stop() if collided else ()

    def wait(self, seconds: float) -> Iterator[None]:
        """By the arm's own clock."""
        began = self._now
        while not abs(self._now - began) >= seconds - 1e-9 and not math.isnan(began):
            yield

    @property
    def _now(self) -> float:
        return self._host.controller.measured_at

    @property
    def _aim(self) -> Array:
        controller = self._host.controller
        q, end = controller.last.estimate.q, controller.goal.end
        near = np.abs((end.joints - q) / controller.robot.survey.units).max() < _THERE
        return np.array(end.joints if near and end.rotation is None else q)

    def _run(self, ticket: Ticket) -> Generator[None, None, Any]:
        arguments = checked(ticket.call, ticket.arguments)
        if ticket.call not in _ALWAYS and (why := self._host.hindrance):
            raise MotionError("disconnected", why)
        result = getattr(self, ticket.call)(**arguments)
        return (yield from result) if isinstance(result, Generator) else result

    def _resume(self, ticket: Ticket, error: MotionError | None = None) -> None:
        self._ticket, run = ticket, self._running[ticket]
        try:
            return run.throw(error) if error else next(run)
        except StopIteration as end:
            ticket.result = end.value
        except MotionError as failure:
            ticket.error = MotionError(failure.state, failure.message + self._where())
        except ArmControlError as refusal:
            ticket.error = refusal
        del self._running[ticket]
        self._mine.pop(ticket, None)
        ticket.done = True

    def _fail(self, tickets: list[Ticket], state: str, why: str) -> None:
        for ticket in tickets:
            self._resume(ticket, MotionError(state, why))

    def _where(self) -> str:
        controller = self._host.controller
        tip = controller.state and controller.robot.tip_pose(controller.state[0])[:3, 3]
        return "" if tip is None else f" (the tip is at {point_text(tip.tolist())})"

    def _begin(self, task: Task) -> Task:
        self._handling.require_nothing_lost()
        controller = self._host.controller
        if controller.task and controller.task.outcome and self._ticket.call != "follow":
            controller.set_target(None)  # The same target again is then a task of its own.
        if not (given := self._host.give(task)):
            raise MotionError("collided", controller.status.message)
        self._mine[self._ticket] = given
        return given

    def _see_through(self, task: Task) -> Iterator[None]:
        task = self._begin(task)
        while not task.outcome:
            yield
        if task.outcome != REACHED:
            raise self._failure(task)
        yield from self._handling.confirm()

    def _failure(self, task: Task) -> MotionError:
        """An arm that has failed at a job does not go on trying."""
        controller = self._host.controller
        if controller.collided:
            return MotionError("collided", controller.status.message)
        if task.outcome == REPLACED or controller.reference.latest is not task:
            return MotionError("replaced", "another target took its place")
        if controller.task is not task:
            state = "stalled" if controller.reference.notice else "stopped"
            return MotionError(
                state, controller.reference.notice or task.reason or "the arm was stopped"
            )
        status = controller.status
        self._host.halt()
        state = "unreachable" if status.state == "unreachable" else "stalled"
        return MotionError(state, status.message if state == "unreachable" else task.reason)

    def _back_off(self) -> Iterator[None]:
        """No path can begin in contact, as after a press."""
        aim = self._aim
        if (free := way_out(self._host.controller.reference.world, aim)) is not aim:
            task = self._begin(Follow(Trajectory([PERSISTENCE + 0.05], [free], stamp=object())))
            yield
            while self._host.controller.task is task and self._host.controller.goal.timed:
                yield
            if self._host.controller.task is not task:
                raise self._failure(task)

    def _pressing(self, wrench: Array, ahead: Array) -> Task:
        pose = self._host.controller.robot.tip_pose(self._aim)
        return self._begin(
            GoTo(Target(pose[:3, 3] + ahead, to_quaternion(pose[:3, :3]), wrench=wrench))
        )

    def _mind_press(self, task: Task) -> None:
        controller = self._host.controller
        motion = controller.reference.motion
        if controller.task is not task or (
            motion and motion.problem and not controller.reference.pending
        ):
            raise self._failure(task)

    def _meet(self, task: Task, direction: Array, force: float, distance: float) -> Iterator[None]:
        """Go on until the tip feels a force against a direction."""
        robot, since = self._host.controller.robot, self._now
        start = reached = robot.tip_pose(self._aim)[:3, 3] @ direction
        while -self._host.controller.external_wrench[:3] @ direction < force:
            yield
            self._mind_press(task)
            controller = self._host.controller
            depth = robot.tip_pose(controller.last.estimate.measured.q)[:3, 3] @ direction
            if depth > reached + 1e-4:
                reached, since = depth, self._now
            if depth - start > distance or self._now > since + _STUCK:
                held = controller.status.message or "friction, or a limit, holds it back"
                self._host.halt()
                if depth - start > distance:
                    raise MotionError("unreachable", f"nothing was touched within {distance:g} m")
                raise MotionError("stalled", f"the tip has stopped, and feels too little: {held}")
