"""The assembly of a control loop with its scene keeper, its worker and its executive."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from arm_control.control.work import Worker
from arm_control.model.robot import Robot
from arm_control.runtime.calls.executive import Executive
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import SceneKeeper


class Observer(ABC):
    """A watcher of a station, whose methods are called on the loop's thread and must be quick."""

    @abstractmethod
    def sample(self, station: "Station") -> None:
        """Look at the arm between two commands, before any new call begins."""

    @abstractmethod
    def note(self, station: "Station", ticket: Ticket) -> None:
        """Hear of a call that tells the arm or its gripper to move or to stop."""


class Station:
    """A control loop and all that serves it, as run by a simulation, a user's driver or a node.

    Any thread may call `later`. Every other method is for the loop's thread alone.

    Args:
        loop: The control loop.
        worker: The worker that plans, and builds collision worlds.
        robot: The robot that the loop's controller was made for.
    """

    def __init__(self, loop: ControlLoop, worker: Worker, robot: Robot) -> None:
        self.loop = loop
        self.worker = worker
        self._jobs = deque[Callable[[], None]]()
        loop.controller.reference.planning.worker = worker
        self.scenes = SceneKeeper(loop, worker, robot)
        self.executive = Executive(loop, self.scenes, worker)
        self.executive.on_action = self.note
        self.observers = list[Observer]()
        """The station's observers. Any thread may add or remove one."""

    def note(self, ticket: Ticket) -> None:
        """Tell the observers of an action that the arm has been given."""
        for observer in tuple(self.observers):
            observer.note(self, ticket)

    def later(self, job: Callable[[], None]) -> None:
        """Queue a function for the loop's thread to call, after all that were queued before."""
        self._jobs.append(job)

    def do_jobs(self) -> None:
        """Call the functions that `later` has queued so far."""
        for _ in range(len(self._jobs)):
            self._jobs.popleft()()

    def serve(self) -> None:
        """Advance the scene and the running calls, and do the queued jobs, between two commands."""
        self.scenes.tick()
        self.executive.tick()
        for observer in tuple(self.observers):
            observer.sample(self)
        self.do_jobs()
