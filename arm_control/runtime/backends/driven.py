"""An arm behind the user's own driver. The loop has a thread, and so has its watchdog."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from arm_control.control.registry import controller_from
from arm_control.drivers.protocol import Driver
from arm_control.drivers.user import Superseded, UserDriver
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.runtime.backends import interpreter
from arm_control.runtime.backends.base import GLANCE, Backend
from arm_control.runtime.backends.recorder import Recorder
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import ControlLoop, Phase
from arm_control.runtime.precompile import compile_kernels, parts_for
from arm_control.runtime.setup import Setup
from arm_control.runtime.station import Station
from arm_control.runtime.warm_up import rehearse, rehearse_scene
from arm_control.runtime.worker import SWITCH_INTERVAL, ThreadWorker
from arm_control.settings.vocabulary import Settings

_FIRST_STATE = 10.0  # s for a driver to start
_FIRST_STEPS = 4  # after which the period has been measured, and the first move keeps to it
_LAST_CALL = 3.0  # s for which a script that is ending waits for one call to the driver
_UNATTENDED = 0.2  # of state_timeout, for which drives that run on are left with one command


class Driven(Backend):
    """After a fault the arm is left still, until ``recover`` tries the driver again."""

    def __init__(self, setup: Setup, driver: Driver) -> None:
        self.settings, self.robot, scene = settings, robot, _ = setup
        controller = controller_from(settings, robot, scene)
        runs_on, grips = controller.output.runs_on, bool(robot.shapes.gripper)
        self._driver = UserDriver(driver, controller.dt, runs_on, grips)
        rehearse(settings, robot)
        rehearse_scene(robot)
        self._loop, self._worker = ControlLoop(controller, self._driver, settings), ThreadWorker()
        self.station = Station(self._loop, self._worker)
        self.after_tick: Callable[[], None] = lambda: None
        self._news, self._answers, self._ended = threading.Condition(), 0, False
        self._closing = False
        self.station.executive.on_done = self._announce
        self._recorder = Recorder(self, self.station) if settings.record else None
        interpreter.favour(self)
        for job in (self._run, self._watch):
            threading.Thread(target=job, name="arm_control loop", daemon=True).start()
        try:
            self._await_start()
        except BaseException:
            self.close()
            raise

    def submit(self, ticket: Ticket) -> None:
        """Have the loop's thread begin a call."""
        self.station.later(partial(self.station.executive.submit, ticket))

    def finish(self, ticket: Ticket) -> None:
        """Wait for a call."""
        self._await(lambda: ticket.done)
        if not ticket.done:
            raise MotionError("disconnected", "the arm has been closed")

    def change(self, settings: Settings, names: list[str]) -> None:
        """Make a new controller on the caller's thread, and have it take over."""
        compile_kernels(parts_for(settings))
        controller, taken = controller_from(settings, self.robot, EMPTY), threading.Event()
        if controller.needs_sensor and not self._loop.controller.estimator.sensing.wrist:
            raise ArmControlError(controller.needs_sensor)
        rehearse(settings, self.robot)
        self.station.later(partial(self.station.scenes.switch, controller, taken.set))
        self._await(lambda: taken.is_set() and bool(controller.state or self._loop.hindrance))

    def close(self) -> None:
        """Bring the arm to rest, leave it with the safe command, and close the driver."""
        self._closing = True
        self.station.later(self._loop.leave)
        interruption = None
        while not self._ended:
            try:
                self._await(lambda: False)
            except (KeyboardInterrupt, SystemExit) as error:  # The loop would die with the script.
                interruption = error
        self._worker.close()
        if self._recorder:
            self._recorder.close()
        interpreter.release(self)
        if interruption:
            raise interruption

    def _await_start(self) -> None:
        loop, ends = self._loop, time.monotonic() + _FIRST_STATE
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
            raise MotionError("disconnected", f"{self._driver.silence} for {_FIRST_STATE:g} s")

    def _await(self, condition: Callable[[], bool]) -> None:
        with self._news:
            while not (condition() or self._ended):
                self._news.wait(GLANCE)

    def _announce(self) -> None:
        # A caller that has the lock may be in a signal's handler, and looks again soon anyway.
        if self._news.acquire(timeout=SWITCH_INTERVAL * 10):
            self._news.notify_all()
            self._news.release()

    def _run(self) -> None:
        loop = self._loop
        while loop.phase is not Phase.CLOSED:
            try:
                self._answers += loop.tick()
                self.station.serve()
                self.after_tick()
            except Superseded:
                return
            except BaseException as error:  # The arm must be braked, whatever has gone wrong.
                with suppress(Superseded):
                    loop.fail(error)
                    continue
                return
        self._ended = True
        self._announce()

    def _watch(self) -> None:
        """Go on in a new thread if the loop's own is stuck in the driver."""
        driver = self._driver
        while not self._ended:
            time.sleep(GLANCE)
            interpreter.collect(at_rest=self._loop.controller.output.resting)
            if not (call := driver.call):
                continue
            # Only a moving arm is worth a write beside a read, which a driver may not expect.
            output, timeout = self._loop.controller.output, self._loop.timeout
            urgent = call.name == "read" and output.runs_on and not output.resting
            limit = max(_UNATTENDED * timeout, 3 * output.period) if urgent else timeout
            if time.monotonic() - call.began > min(limit, _LAST_CALL if self._closing else limit):
                time.sleep(GLANCE)  # If the whole process was held up, the call now has its turn.
                if driver.give_up(call):
                    threading.Thread(target=self._run, name="arm_control loop", daemon=True).start()
