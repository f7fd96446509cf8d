"""A control loop with all that serves it: its scene, its worker and its executive."""

from collections import deque
from collections.abc import Callable

from arm_control.control.work import Worker
from arm_control.runtime.calls.executive import Executive
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import SceneKeeper


class Station:
    """What a simulation, a script's driver and a node each run. Only `later` is for any thread."""

    def __init__(self, loop: ControlLoop, worker: Worker) -> None:
        self.loop, self.worker, self._jobs = loop, worker, deque[Callable[[], None]]()
        loop.controller.reference.planning.worker = worker
        self.scenes = SceneKeeper(loop, worker)
        self.executive = Executive(loop, self.scenes, worker)
        self.on_served: Callable[[], None] = lambda: None
        """It is called between two commands, before any new call begins."""

    def later(self, job: Callable[[], None]) -> None:
        """Have the loop's thread do something, after all that was asked before."""
        self._jobs.append(job)

    def do_jobs(self) -> None:
        """Do what other threads have asked for."""
        for _ in range(len(self._jobs)):
            self._jobs.popleft()()

    def serve(self) -> None:
        """Do what is due between two commands."""
        self.scenes.tick()
        self.executive.tick()
        self.on_served()
        self.do_jobs()
