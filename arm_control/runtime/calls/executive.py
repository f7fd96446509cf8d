"""The executive: it takes scripts' calls in their order, and sees each to its end.

A call is a generator, which is resumed after each step. So nothing here holds the loop up, and
the same code serves a simulation, a user's driver and a node.
"""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from arm_control.control.records import STOPPED, Ending, Outcome
from arm_control.control.reference.task import Task
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError, MotionError
from arm_control.report.tables import point_text
from arm_control.runtime.calls.arguments import ACTS, MOVES
from arm_control.runtime.calls.handling import Handling
from arm_control.runtime.calls.moves import Moves
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import SceneKeeper

_NEED_DRIVER = (*ACTS, "wait")
_READING = ("look", "ping")  # They are answered even while the arm brakes after a fault.
_REOPENING = 10.0  # s for a driver to give a state again


class Executive:
    """Call `submit`, `stop` and `tick` on the loop's thread."""

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        self._loop, self._scenes = loop, scenes
        self.handling = handling = Handling(loop, scenes, worker)
        self._moves = moves = Moves(loop, worker, handling, self._begin, self._halt)
        self.stops = 0
        """How many times anybody has stopped the arm."""
        self.on_task: Callable[[], None] = lambda: None
        self.on_halt: Callable[[], None] = lambda: None
        self.on_done: Callable[[], None] = lambda: None
        """These are called when a call gives a task, when the arm is braked, and when one ends."""
        self._calls: dict[str, Callable[..., Any]] = {
            **{name: getattr(moves, name) for name in (*MOVES, "wait")},
            **{name: getattr(handling, name) for name in ("grasp", "release", "add", "remove")},
            "look": self.look, "ping": self._ping, "stop": self._stop, "recover": self._recover,
            "started": self._started, "cancel": self._cancel, "leave": self._leave,
        }  # fmt: skip
        self._running: dict[Ticket, Generator[None, None, Any]] = {}
        self._tasks: dict[Ticket, Task] = {}
        self._ticket: Ticket
        self._latest: tuple[str, Task | None] = "", None

    @property
    def owner(self) -> str | None:
        """The client whose task the arm is at, if any."""
        client, task = self._latest
        now = self._loop.controller.task
        return client if task and now and now.target is task.target else None

    def submit(self, ticket: Ticket) -> None:
        """Begin a call. A quick one is done on return."""
        self._running[ticket] = self._run(ticket)
        self._resume(ticket)

    def stop(self) -> None:
        """Brake, and end every move that has been asked for, whether or not it has begun."""
        self.stops += 1
        self._halt()
        self._fail(lambda each: each.call in MOVES, STOPPED)

    def tick(self) -> None:
        """Go on with every call."""
        hindrance = self._loop.hindrance
        if self._loop.braking:  # A caller hears of a fault once the arm is still.
            return
        if not hindrance and (lost := self.handling.watch()):
            self._halt()
            self.handling.lost = lost * (not self._tasks)  # Else the next call is told.
            for ticket in list(self._tasks):
                self._resume(ticket, MotionError("dropped", lost))
        if hindrance and self._running:
            self._fail(lambda each: each.call in _NEED_DRIVER, hindrance)
        for ticket in list(self._running):
            self._resume(ticket)

    def look(self) -> Snapshot:
        """Return the present values."""
        loop, controller = self._loop, self._loop.controller
        if not (state := loop.state):
            raise self._error(loop.hindrance or STOPPED)
        q, dq, poses = state.q.copy(), np.array(loop.check.speeds), self.handling.poses()
        felt, aim = controller.external_wrench, self._moves.aim
        return Snapshot(state.t, q, dq, aim, felt, loop.status, self._scenes.scene, poses)

    def _ping(self) -> float | None:
        return self._loop.state and self._loop.state.t

    def _stop(self) -> Iterator[None]:
        self.stop()
        return self._moves.brake()

    def _started(self, ticket: Ticket | None) -> Iterator[None]:
        """End when another call has given the arm its task, or has ended."""
        while ticket in self._running and ticket not in self._tasks:
            yield

    def _cancel(self, ticket: Ticket | None) -> Iterator[None]:
        """End one call, and brake if the arm is at its task."""
        moves = ticket and self._tasks.get(ticket, False) is self._loop.controller.task
        if moves or ticket not in self._tasks:
            self._fail(lambda each: each is ticket, STOPPED)
        return self._moves.brake() if moves else iter(())

    def _leave(self) -> Iterator[None]:
        """End a client's calls, and brake if the arm is at its task."""
        own = self._ticket
        moves = self.owner == own.client
        self._fail(lambda each: each.client == own.client and each.call in _NEED_DRIVER, STOPPED)
        return self._moves.brake() if moves else iter(())

    def _recover(self) -> Iterator[None]:
        """Take moves again after a collision or a fault, from where the arm is."""
        loop, collided, began = self._loop, self._loop.controller.collided, self._loop.driver.now()
        loop.recover()
        self.handling.lost = ""
        while hindrance := loop.hindrance:
            if not loop.recovering or loop.driver.now() > began + _REOPENING:
                raise self._error(hindrance)
            yield
        if collided:
            yield from self._moves.brake()

    def _run(self, ticket: Ticket) -> Generator[None, None, Any]:
        loop, call = self._loop, ticket.call
        while loop.braking and call not in _READING:
            yield
        if call in _NEED_DRIVER and (hindrance := loop.hindrance):
            raise self._error(hindrance)
        if call in ACTS:
            self._require_no_stop(ticket)
            yield from self.handling.settle()
            self._require_no_stop(ticket)
        if call in MOVES and loop.controller.collided:
            raise MotionError("collided", loop.status.message)
        result = self._calls[call](**ticket.arguments)
        return (yield from result) if isinstance(result, Iterator) else result

    def _require_no_stop(self, ticket: Ticket) -> None:
        ticket.stops = self.stops if ticket.stops is None else ticket.stops
        if ticket.stops < self.stops:
            raise MotionError("stopped", "the arm was told to stop after this job's last move")

    def _resume(self, ticket: Ticket, error: MotionError | None = None) -> None:
        if not (run := self._running.get(ticket)):  # Another call has just ended it.
            return
        outer, self._ticket = getattr(self, "_ticket", ticket), ticket
        try:
            return run.throw(error) if error else next(run)
        except StopIteration as end:
            ticket.result = end.value
        except MotionError as failure:
            ticket.error = MotionError(failure.state, failure.message + self._where())
            ticket.error.__cause__ = failure.__cause__
        except ArmControlError as refusal:
            ticket.error = refusal
        except BaseException as raised:  # Ctrl-C in a simulation, or an error that ends only this
            ticket.error = MotionError("fault", f"{ticket.call} was ended by {raised!r}")
            ticket.error.__cause__ = raised
            if not isinstance(raised, Exception):
                self._end(ticket)
                raise
            self._halt()
        finally:
            self._ticket = outer
        self._end(ticket)

    def _end(self, ticket: Ticket) -> None:
        del self._running[ticket]
        self._tasks.pop(ticket, None)
        ticket.stops_at_end, ticket.done = self.stops, True
        self.on_done()

    def _fail(self, chosen: Callable[[Ticket], bool], outcome: Outcome) -> None:
        for ticket in list(filter(chosen, self._running)):
            self._resume(ticket, self._error(outcome))

    def _error(self, outcome: Outcome) -> MotionError:
        error = MotionError(outcome.ending.value, outcome.reason)
        error.__cause__ = self._loop.error if outcome is self._loop.fault else None
        return error

    def _where(self) -> str:
        state, robot = self._loop.state, self._loop.controller.robot
        return (
            f" (the tip is at {point_text(robot.tip_pose(state.q)[:3, 3].tolist())})"
            if state
            else ""
        )

    def _halt(self) -> None:
        self._loop.controller.stop()
        self.on_halt()

    def _begin(self, task: Task) -> Task:
        """Give the present call's task. Earlier moves that are still being planned are replaced."""
        self.handling.require_nothing_lost()
        ticket, controller = self._ticket, self._loop.controller
        task.check(controller.robot, self._loop.state and self._loop.state.q)
        if controller.task and ticket.call != "follow":
            controller.set_target(None)  # The same target again is then a task of its own.
        if not (given := controller.set_target(task)):
            raise MotionError("collided", self._loop.status.message)
        self._tasks[ticket], self._latest = given, (ticket.client, given)
        self.on_task()
        order = list(self._running)
        earlier = [each for each in order[: order.index(ticket)] if each not in self._tasks]
        replaced = Outcome(Ending.REPLACED, "another target took its place")
        self._fail(lambda each: each.call in MOVES and each in earlier, replaced)
        return given
