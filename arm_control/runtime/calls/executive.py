"""The executive, which takes scripts' calls in order and sees each to its end.

A call that takes time is a generator, which is resumed after each control step. So nothing here
holds the loop up, and the same code serves a simulation, a user's driver and a node.
"""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from arm_control.control.records import STOPPED, Ending, Outcome
from arm_control.control.reference.task import Task
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.frames import Lookup, work_frame
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import Array
from arm_control.report.tables import point_text
from arm_control.runtime.calls.arguments import ACTS, MOVES, STREAMS
from arm_control.runtime.calls.gripping import Gripping
from arm_control.runtime.calls.moves import Moves
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.calls.streaming import Streaming
from arm_control.runtime.calls.teaching import Teaching
from arm_control.runtime.calls.tools import ToolChanger
from arm_control.runtime.loop import TOOL_CHANGED, ControlLoop
from arm_control.runtime.scenes import SceneKeeper

_NEED_DRIVER = (*ACTS, "wait", "tare", "set_tool")
# These calls only read, so they are answered even while the arm brakes after a fault.
_READ_ONLY = ("look", "glance", "ping", "locate")
# The time that a driver has to give a state again after `recover`, in s.
_RECOVERY_TIMEOUT = 10.0


class Executive:
    """The scheduler that turns scripts' calls into tasks for the controller and the gripper.

    Call `submit`, `stop` and `tick` only on the control loop's thread.

    Args:
        loop: The control loop whose arm is commanded.
        scenes: The keeper of that loop's scene.
        worker: The worker that plans moves, away from the loop.
    """

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        self._loop = loop
        self._scenes = scenes
        self.handling = handling = Gripping(loop, scenes, worker)
        self._moves = moves = Moves(loop, worker, handling, self._begin, self._halt)
        self._streaming = streaming = Streaming(loop, handling, self._begin, self._locate)
        self._teaching = Teaching(loop, scenes, worker, moves.brake)
        self._tools = ToolChanger(loop, scenes, worker, handling, self._rest_for_tool)
        self.lookup: Lookup | None = None
        """The source of frames that the robot lacks, if there is one."""
        self.stops = 0
        """The number of times that anybody has stopped the arm."""
        self.on_task: Callable[[], None] = lambda: None
        """The callback for when a call gives the controller a task."""
        self.on_halt: Callable[[], None] = lambda: None
        """The callback for when the executive brakes the arm."""
        self.on_action: Callable[[Ticket], None] = lambda ticket: None
        """The callback for when a call has told the arm or its gripper to move or to stop."""
        self.on_done: Callable[[], None] = lambda: None
        """The callback for when a call ends."""
        self._calls: dict[str, Callable[..., Any]] = {
            **{
                name: getattr(moves, name)
                for name in (*MOVES, "wait", "tare")
                if name not in (*STREAMS, "teach")
            },
            **{name: getattr(streaming, name) for name in (*STREAMS, "grip")},
            **{name: getattr(handling, name) for name in ("grasp", "release", "add", "remove")},
            "teach": self._teaching.teach,
            "look": self.look,
            "glance": self._glance,
            "locate": self._locate,
            "set_tool": self._tools.set_tool,
            "ping": self._ping,
            "stop": self._stop,
            "recover": self._recover,
            "started": self._started,
            "cancel": self._cancel,
            "leave": self._leave,
        }
        self._running: dict[Ticket, Generator[None, None, Any]] = {}
        self._tasks: dict[Ticket, Task] = {}
        self._held_back = set[Ticket]()
        self._ticket: Ticket
        self._latest: tuple[str, Task | None] = "", None

    @property
    def owner(self) -> str | None:
        """The client whose task the arm is carrying out, or None if the task is no client's."""
        client, task = self._latest
        now = self._loop.controller.task
        return client if task and now and now.target is task.target else None

    def submit(self, ticket: Ticket) -> None:
        """Begin a call. A call that needs no waiting is done when this method returns."""
        self._running[ticket] = self._run(ticket)
        self._resume(ticket)
        if ticket.call in ACTS or ticket.call == "stop":
            self.on_action(ticket)

    def stop(self) -> None:
        """Brake, and end every move that has been asked for, whether or not it has begun."""
        self.stops += 1
        self._streaming.note_stop()
        self._halt()
        self._fail(lambda each: each.call in (*MOVES, "grip"), STOPPED)

    def tick(self) -> None:
        """Resume every running call, and fail those that a fault or a dropped object ends."""
        not_ready = self._loop.not_ready
        if self._loop.braking:  # A caller hears of a fault once the arm is still.
            return
        if not not_ready and (lost := self.handling.watch()):
            self._halt()
            # If no move is under way to hear of the drop, the next call is told.
            self.handling.lost = "" if self._tasks else lost
            for ticket in list(self._tasks):
                self._resume(ticket, MotionError("dropped", lost))
        self.handling.follow_widths()
        if not_ready and self._running:
            self._fail(lambda each: each.call in _NEED_DRIVER, not_ready)
        for ticket in list(self._running):
            self._resume(ticket)

    def look(self) -> Snapshot:
        """Return a snapshot of the arm, or raise `MotionError` if it has given no state yet."""
        loop = self._loop
        controller = self._loop.controller
        if not (state := loop.state):
            raise self._error(loop.not_ready or STOPPED)
        q = state.q.copy()
        dq = np.array(loop.check.speeds)
        poses = self.handling.poses()
        wrench = controller.external_wrench
        aim = self._moves.start_q
        scene, tool = self._scenes.scene, tool_of(self._scenes.robot)
        return Snapshot(state.t, q, dq, aim, wrench, loop.status, scene, poses, tool)

    def _glance(self) -> tuple[Array, Array, float | None, bool]:
        """Return q, dq, the gripper's width and whether the arm has collided, at little cost."""
        loop = self._loop
        if not loop.state:
            raise self._error(loop.not_ready or STOPPED)
        hand = self._scenes.edits.hand
        width = hand.width if hand else None
        return loop.state.q.copy(), np.array(loop.check.speeds), width, loop.controller.collided

    def _locate(self, frame: str) -> Array:
        """Return a named frame's (4, 4) pose, with the arm where a move would begin."""
        q = self._moves.start_q if self._loop.state else None
        return work_frame(self._scenes.robot, frame, q, self.lookup)

    def _rest_for_tool(self) -> Iterator[None]:
        """End the calls that were made for the old tip, and yield until the arm is at rest."""
        self._fail(lambda each: each.call in ACTS and each not in self._held_back, TOOL_CHANGED)
        return self._moves.brake()

    def _ping(self) -> float | None:
        """Return the stamp of the newest state, in s, or None if there is no state yet."""
        return self._loop.state and self._loop.state.t

    def _stop(self) -> Iterator[None]:
        self.stop()
        return self._moves.brake()

    def _started(self, ticket: Ticket | None) -> Iterator[None]:
        """Yield until another call has given the arm its task, or has ended."""
        while ticket in self._running and ticket not in self._tasks:
            if ticket and ticket.call == "teach" and self._teaching.leading:
                return
            yield

    def _cancel(self, ticket: Ticket | None) -> Iterator[None]:
        """End one call, and brake if the arm is carrying out its task."""
        moves = ticket and self._tasks.get(ticket, False) is self._loop.controller.task
        if moves or ticket not in self._tasks:
            self._fail(lambda each: each is ticket, STOPPED)
        return self._moves.brake() if moves else iter(())

    def _leave(self) -> Iterator[None]:
        """End a client's calls, and brake if the arm is carrying out that client's task."""
        own = self._ticket
        moves = self.owner == own.client
        self._fail(lambda each: each.client == own.client and each.call in _NEED_DRIVER, STOPPED)
        return self._moves.brake() if moves else iter(())

    def _recover(self) -> Iterator[None]:
        """Accept moves again after a collision or a fault, from where the arm is."""
        loop = self._loop
        collided = self._loop.controller.collided
        began = self._loop.driver.now()
        loop.recover()
        self.handling.lost = ""
        while not_ready := loop.not_ready:
            if not loop.recovering or loop.driver.now() > began + _RECOVERY_TIMEOUT:
                raise self._error(not_ready)
            yield
        if collided:
            yield from self._moves.brake()

    def _run(self, ticket: Ticket) -> Generator[None, None, Any]:
        """Check that a call may run now, carry it out, and return its result."""
        loop = self._loop
        call = ticket.call
        while loop.braking and call not in _READ_ONLY:
            yield
        if call in _NEED_DRIVER and (not_ready := loop.not_ready):
            raise self._error(not_ready)
        if call in ACTS:
            self._require_no_stop(ticket)
            yield from self._await_tool(ticket)
            yield from self.handling.settle()
            self._require_no_stop(ticket)
        if call in MOVES and loop.controller.collided:
            raise MotionError("collided", loop.status.message)
        result = self._calls[call](**ticket.arguments)
        return (yield from result) if isinstance(result, Iterator) else result

    def _await_tool(self, ticket: Ticket) -> Iterator[None]:
        """Hold a call back while the tool is being changed."""
        self._held_back.add(ticket)
        try:
            while self._tools.busy:
                yield
        finally:
            self._held_back.remove(ticket)

    def _require_no_stop(self, ticket: Ticket) -> None:
        """Raise if there has been a stop that the caller did not know of."""
        ticket.stops = self.stops if ticket.stops is None else ticket.stops
        if ticket.stops < self.stops:
            raise MotionError("stopped", "the arm was told to stop after this job's last move")

    def _resume(self, ticket: Ticket, error: MotionError | None = None) -> None:
        """Advance a call by one turn, or throw an error into it, and record its end if it ends."""
        if not (run := self._running.get(ticket)):  # Another call has just ended it.
            return
        outer = getattr(self, "_ticket", ticket)
        self._ticket = ticket
        try:
            return run.throw(error) if error else next(run)
        except StopIteration as end:
            ticket.result = end.value
        except MotionError as failure:
            ticket.error = MotionError(failure.state, failure.message + self._where())
            ticket.error.__cause__ = failure.__cause__
        except ArmControlError as refusal:
            ticket.error = refusal
        # Ctrl-C in a simulation is passed on. An unexpected error ends only this call.
        except BaseException as raised:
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
        ticket.stops_at_end = self.stops
        ticket.done = True
        self.on_done()

    def _fail(self, chosen: Callable[[Ticket], bool], outcome: Outcome) -> None:
        """End the running calls that ``chosen`` selects, with the error for an outcome."""
        for ticket in list(filter(chosen, self._running)):
            self._resume(ticket, self._error(outcome))

    def _error(self, outcome: Outcome) -> MotionError:
        error = MotionError(outcome.ending.value, outcome.reason)
        error.__cause__ = self._loop.error if outcome is self._loop.fault else None
        return error

    def _where(self) -> str:
        """Return the end of an error's message, which says where the tip is."""
        state = self._loop.state
        robot = self._loop.controller.robot
        if not state:
            return ""
        return f" (the tip is at {point_text(robot.tip_pose(state.q)[:3, 3].tolist())})"

    def _halt(self) -> None:
        self._loop.controller.stop()
        self.handling.end_widths()
        self.on_halt()

    def _begin(self, task: Task) -> Task:
        """Give the controller the present call's task, and return the task as it was taken.

        Earlier moves that are still being planned end as ``replaced``.
        """
        self.handling.require_nothing_lost()
        ticket = self._ticket
        controller = self._loop.controller
        task.check(controller.robot, self._loop.state and self._loop.state.q)
        if controller.task and ticket.call not in STREAMS:
            controller.set_target(None)  # The same target again is then a task of its own.
        if not (given := controller.set_target(task)):
            raise MotionError("collided", self._loop.status.message)
        self._tasks[ticket] = given
        self._latest = (ticket.client, given)
        self.on_task()
        order = list(self._running)
        earlier = [each for each in order[: order.index(ticket)] if each not in self._tasks]
        replaced = Outcome(Ending.REPLACED, "another target took its place")
        self._fail(lambda each: each.call in MOVES and each in earlier, replaced)
        return given
