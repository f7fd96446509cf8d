"""An arm behind the user's own driver. The loop has a thread, and so has its watchdog."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from arm_control.errors import ArmControlError, MotionError
from arm_control.runtime.local import Local
from arm_control.runtime.records import Ticket
from arm_control.runtime.warm_up import rehearse, rehearse_scene
from arm_control.settings.kinds import NOT_NEGATIVE
from arm_control.settings.vocabulary import Settings

_FIRST_STATE = 10.0  # s for a driver to start
_BRAKING = 3.0  # s at most of commands with no states
_GLANCE = 0.02  # s between the watchdog's looks, and those of a caller, who may get Ctrl-C


class DriverFingers:
    """The driver's ``grip``, which may take long, on a thread of its own."""

    blind = True

    def __init__(self, grip: Callable[[float, float], float]) -> None:
        self._grip = grip
        self.width: float | None = None
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    @property
    def moving(self) -> bool:
        """See `Fingers`. What the driver has raised is raised here."""
        moving = bool(self._thread and self._thread.is_alive())
        if not moving and (error := self._error):
            self._error = None
            raise MotionError("disconnected", f"the driver's grip raised {error!r}") from error
        return moving

    def grip(self, width: float, force: float) -> None:
        """See `Fingers`."""

        def run(before: threading.Thread | None) -> None:
            try:
                if before:
                    before.join()
                self.width = NOT_NEGATIVE.check(
                    "the width that it returns", self._grip(width, force)
                )
            except Exception as error:  # It is the user's code.
                self._error = error

        self._thread = threading.Thread(target=run, args=[self._thread], daemon=True)
        self._thread.start()


class Driven(Local):
    """After a fault the arm is left still, until ``recover`` reads from the driver again."""

    def __init__(self, robot: Any, driver: Any, given: Mapping[str, Any]) -> None:
        if not all(callable(getattr(driver, name, None)) for name in ("read", "write")):
            raise ArmControlError(f"a driver needs read() and write(command), got {driver!r}")
        # Only the first reading shows whether there is a sensor.
        usual = {"state_timeout": Settings.state_timeout, "wrench_topic": "driver"}
        super().__init__(robot, usual | dict(given), "controller.yaml")
        rehearse(self.settings, self.robot)
        rehearse_scene(self.robot)
        self._driver, self._jobs = driver, deque[Callable[[], None]]()
        grips = callable(getattr(driver, "grip", None)) and self.robot.shapes.gripper
        self.fingers = DriverFingers(driver.grip) if grips else None
        self._lock, self._news = threading.RLock(), threading.Event()
        self._cause: BaseException | None = None
        self._run: object = None
        self._start()

    def submit(self, ticket: Ticket) -> None:
        """See `Backend`."""
        if self.hindrance and ticket.call == "recover":
            self._start()
        self._jobs.append(partial(self.executive.submit, ticket))

    def finish(self, ticket: Ticket) -> None:
        """See `Backend`."""
        self._await(lambda: ticket.done)

    def poll(self) -> None:
        """With the loop ended, the caller's thread has the calls told so."""
        with self._lock:
            if self.hindrance:
                self._serve()

    def change(self, settings: Settings, names: list[str]) -> None:
        """See `Backend`."""
        controller = self._controller(settings, self.controller.scene)
        if controller.needs_sensor and not self.controller.estimator.sensing.wrist:
            raise ArmControlError(controller.needs_sensor)
        rehearse(settings, self.robot)
        self._jobs.append(partial(self.swap, controller))
        self._await(
            lambda: self.controller is controller and bool(controller.state or self.hindrance)
        )

    def close(self) -> None:
        """See `Backend`."""
        self._end(self._run, "the arm has been closed")
        self._thread.join(self.settings.state_timeout)

    def _await(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._news.wait(_GLANCE)
            self._news.clear()
            self.poll()

    def _start(self) -> None:
        with self._lock:
            self.controller.interrupt("the driver was lost")
            self._run, self.hindrance, self._cause = object(), "", None
            self._deadline: float | None = time.monotonic() + _FIRST_STATE
        self._thread = threading.Thread(target=self._loop, args=[self._run], daemon=True)
        self._thread.start()
        threading.Thread(target=self._watch, args=[self._run], daemon=True).start()
        self._await(lambda: bool(self.controller.state or self.hindrance))
        if isinstance(self._cause, ArmControlError):
            raise self._cause
        if self.hindrance:
            raise MotionError("disconnected", self.hindrance) from self._cause

    def _loop(self, run: object) -> None:
        try:
            while self._run is run:
                t, q, dq, wrench = self._driver.read()
                with self._lock:
                    if self._run is not run:
                        return
                    self._deadline = None
                    command = self.controller.step(t, q, dq, *([] if wrench is None else [wrench]))
                    self._expect_answer()
                self._driver.write(command)
                with self._lock:
                    self._serve()
                    self._expect_answer()
        except Exception as error:  # It is the user's code.
            self._cause = self._cause or error
            self._end(run, f"the driver has failed: {error!r}")

    def _expect_answer(self) -> None:
        self._deadline = time.monotonic() + max(self.settings.state_timeout, 3 * self.controller.dt)

    def _serve(self) -> None:
        self._deadline, busy = None, self.executive.busy
        self.executive.tick()
        served = bool(self._jobs) or self.executive.busy != busy
        while self._jobs:
            self._jobs.popleft()()
        if served:
            self._news.set()

    def _watch(self, run: object) -> None:
        while self._run is run:
            time.sleep(_GLANCE)
            if (deadline := self._deadline) and time.monotonic() > deadline + _GLANCE:
                time.sleep(_GLANCE)  # If the whole process was held up, the loop now has its turn.
                if self._deadline == deadline:
                    self._end(run, "the driver has stalled: read() or write() does not return")

    def _end(self, run: object, why: str) -> None:
        """Drop the task, and have the arm left still by a driver that can still write."""
        with self._lock:
            if self._run is not run or run is None:
                return
            self._run = None
            self.controller.abandon(why)
        # A write that hangs must not keep the error from the caller.
        leaving = threading.Thread(target=self._leave, daemon=True)
        leaving.start()
        leaving.join(_BRAKING + self.settings.state_timeout)
        self.hindrance = why
        self._news.set()

    def _leave(self) -> None:
        controller, ends = self.controller, time.monotonic() + _BRAKING
        with suppress(Exception):
            while controller.state and not controller.output.resting and time.monotonic() < ends:
                self._driver.write(controller.step_blind())
                time.sleep(controller.dt)
            if controller.state:
                self._driver.write(
                    controller.safe_command(controller.state[0], self.settings.safe_command)
                )
