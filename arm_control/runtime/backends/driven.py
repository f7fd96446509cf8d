"""The backend that runs a user's driver, with one thread for the loop and one for a watchdog."""

import threading
import time
from collections.abc import Callable
from functools import partial

from arm_control.control.registry import controller_from
from arm_control.drivers.protocol import Driver
from arm_control.drivers.user import UserDriver
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.runtime.backends import interpreter
from arm_control.runtime.backends.base import POLL_INTERVAL, Backend
from arm_control.runtime.backends.recorder import Recorder
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.loop_thread import LoopThread
from arm_control.runtime.precompile import compile_kernels, parts_for
from arm_control.runtime.sampling import Samplers
from arm_control.runtime.setup import Setup
from arm_control.runtime.station import Station
from arm_control.runtime.warm_up import rehearse, warm_up_scene
from arm_control.runtime.worker import SWITCH_INTERVAL, ThreadWorker
from arm_control.settings.vocabulary import Settings

# The time that a driver has to give its first state, in s.
_START_TIMEOUT = 10.0
# After this many steps the period has been measured, so that the first move keeps to it.
_FIRST_STEPS = 4


class DriverBackend(Backend):
    """A backend that runs the controller against a user's driver, in the script's own process.

    After a fault the arm is left still, until ``recover`` tries the driver again.

    Raises:
        MotionError: The driver fails as it starts, or gives no valid state in time.
        ArmControlError: The driver lacks a method, or a wrist sensor that the controller needs.
    """

    def __init__(self, setup: Setup, driver: Driver) -> None:
        settings, robot, scene = setup
        self.settings = settings
        self.robot = robot
        controller = controller_from(settings, robot, scene)
        runs_on = controller.output.runs_on
        self._driver = UserDriver(driver, controller.dt, runs_on, True)
        rehearse(settings, robot)
        warm_up_scene(robot)
        self._loop = ControlLoop(controller, self._driver, settings)
        self._worker = ThreadWorker()
        self.station = Station(self._loop, self._worker, robot)
        self.station.scenes.on_change = self._note_tool
        self.after_tick: Callable[[], None] = lambda: None
        self._condition = threading.Condition()
        self._answers = 0
        self._thread = LoopThread(self._loop, self._driver, self._turn)
        self.station.executive.on_done = self._announce
        self.samplers = Samplers(self.station.observers, lambda: self.settings)
        self._recorder = Recorder(self, settings.record) if settings.record else None
        interpreter.prioritise(self)
        self._thread.start()
        threading.Thread(target=self._watch, name="arm_control loop", daemon=True).start()
        try:
            self._await_start()
        except BaseException:
            self.close()
            raise

    def submit(self, ticket: Ticket) -> None:
        """Queue a call for the loop's thread to begin."""
        self.station.later(partial(self.station.executive.submit, ticket))

    def finish(self, ticket: Ticket) -> None:
        """Wait until a call is done, or raise `MotionError` if the loop ends first."""
        self._await(lambda: ticket.done)
        if not ticket.done:
            raise MotionError("disconnected", "the arm has been closed")

    def change(self, settings: Settings, names: list[str]) -> None:
        """Make a new controller on the caller's thread, and have it take over."""
        compile_kernels(parts_for(settings))
        controller = controller_from(settings, self.robot, EMPTY)
        taken = threading.Event()
        if controller.needs_sensor and not self._loop.controller.estimator.sensing.wrist:
            raise ArmControlError(controller.needs_sensor)
        rehearse(settings, self.robot)
        self.station.later(partial(self.station.scenes.switch, controller, taken.set))
        self._await(lambda: taken.is_set() and bool(controller.state or self._loop.not_ready))

    def close(self) -> None:
        """Bring the arm to rest, leave it with the safe command, and close the driver."""
        self._thread.closing = True
        self.station.later(self._loop.leave)
        interruption = None
        while not self._thread.ended:
            try:
                self._await(lambda: False)
            # The interruption is put off, since the loop would die with the script.
            except (KeyboardInterrupt, SystemExit) as error:
                interruption = error
        self._worker.close()
        if self._recorder:
            self._recorder.close()
        interpreter.release(self)
        if interruption:
            raise interruption

    def _note_tool(self) -> None:
        self.robot = self.station.scenes.robot

    def _await_start(self) -> None:
        """Wait for the first control steps, and raise if the arm cannot be driven."""
        loop = self._loop
        ends = time.monotonic() + _START_TIMEOUT
        self._await(
            lambda: bool(
                self._answers >= _FIRST_STEPS
                or (loop.fault and not loop.braking)
                or loop.waiting
                or time.monotonic() > ends
            )
        )
        if loop.fault:
            raise MotionError(loop.fault.ending.value, loop.fault.reason) from loop.error
        if loop.waiting:
            raise ArmControlError(loop.controller.needs_sensor)
        if not self._answers:
            raise MotionError("disconnected", f"{self._driver.silence} for {_START_TIMEOUT:g} s")

    def _await(self, condition: Callable[[], bool]) -> None:
        """Wait until a condition holds, or the loop has ended."""
        with self._condition:
            while not (condition() or self._thread.ended):
                self._condition.wait(POLL_INTERVAL)

    def _announce(self) -> None:
        """Wake the threads that are waiting for a call."""
        # A caller that has the lock may be in a signal's handler, and looks again soon anyway.
        if self._condition.acquire(timeout=SWITCH_INTERVAL * 10):
            self._condition.notify_all()
            self._condition.release()

    def _turn(self) -> None:
        self._answers += self._loop.tick()
        self.station.serve()
        self.after_tick()

    def _watch(self) -> None:
        """Run the watchdog and the garbage collector until the loop has ended."""
        while not self._thread.ended:
            self._thread.watch()
            interpreter.collect(at_rest=self._loop.controller.output.resting)
        self._announce()
