"""The backend that runs a user's driver in its own process, which a busy script cannot delay.

The process is forked, so that the function which makes the driver need not be importable.
"""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from arm_control.drivers.protocol import Driver
from arm_control.errors import ArmControlError, MotionError, warn
from arm_control.runtime.backends.base import POLL_INTERVAL
from arm_control.runtime.backends.client import Client
from arm_control.runtime.backends.driven import DriverBackend
from arm_control.runtime.calls.server import CallServer
from arm_control.runtime.setup import Setup
from arm_control.runtime.warm_up import rehearse, warm_up_scene
from arm_control.settings.vocabulary import Settings, as_parameter


class ProcessBackend(Client):
    """A backend that forks a process for the control loop, and sends it calls through a pipe.

    Args:
        setup: The settings, the robot and the scene.
        make_driver: A function that makes the driver. It is called in the new process.

    Raises:
        ArmControlError: ``make_driver`` is not callable, or the loop cannot start.
    """

    def __init__(self, setup: Setup, make_driver: Callable[[], Driver]) -> None:
        if not callable(make_driver):
            raise ArmControlError(
                f"with process=True, give a function that makes the driver, got {make_driver!r}"
            )
        super().__init__()
        self.settings = setup.settings
        self.robot = setup.robot
        rehearse(self.settings, self.robot)  # A forked process then has no kernel left to load.
        warm_up_scene(self.robot)
        context = multiprocessing.get_context("fork")
        self._sending = threading.RLock()
        self._pipe, theirs = context.Pipe()
        arguments = setup, make_driver, theirs, self._pipe, os.getpid()
        self._process = context.Process(target=_serve, args=arguments, name="arm_control loop")
        self._process.start()
        theirs.close()
        try:
            if failure := self._pipe.recv():
                raise failure
        except BaseException as error:
            self.close()
            if isinstance(error, EOFError):
                raise MotionError("disconnected", self._exit_message()) from None
            raise
        threading.Thread(target=self._listen, name="arm_control client", daemon=True).start()

    def change(self, settings: Settings, names: list[str]) -> None:
        """Have the loop's process make the new controller."""
        self._ask("set", **{name: as_parameter(getattr(settings, name)) for name in names})

    def close(self) -> None:
        """Tell the process to bring the arm to rest and exit, and wait until it has."""
        self._process.terminate()
        self._process.join()
        self._lose("the arm has been closed")

    def _send(self, text: str) -> None:
        with self._sending, suppress(OSError):  # The listener tells of a process that has gone.
            self._pipe.send(text)

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                self._take(self._pipe.recv())
        self._process.join(1.0)
        self._lose(self._exit_message())

    def _exit_message(self) -> str:
        return f"the loop's process has ended, with the exit code {self._process.exitcode}"


def _serve(
    setup: Setup,
    make_driver: Callable[[], Driver],
    pipe: Connection,
    unused: Connection,
    script: int,
) -> None:
    """Run the loop in the child process, until a signal comes or the script has gone.

    Args:
        setup: The settings, the robot and the scene.
        make_driver: A function that makes the driver.
        pipe: The child's end of the pipe. Its first message is None, or the error of starting.
        unused: The script's end of the pipe, which the child has inherited and closes.
        script: The script's process id.
    """
    # Leave the script's process group: a signal to it, such as Ctrl-C, is for the script to act on.
    os.setsid()
    unused.close()
    told = list[int]()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: told.append(number))
    try:
        arm = DriverBackend(setup, _build_driver(make_driver))
    except ArmControlError as error:
        return pipe.send(error)
    pipe.send(None)
    # The pipe fills up while the script holds its GIL, so the loop must not be the one to write.
    answers = queue.SimpleQueue[str]()
    threading.Thread(target=_forward, args=[answers, pipe], daemon=True).start()
    services = arm.samplers.services | {"set": partial(_set, arm)}
    server = CallServer(arm.station, answers.put, lambda error: warn(str(error)), services)
    arm.after_tick = server.tick
    try:
        with suppress(EOFError, OSError):
            while not told and os.getppid() == script:
                if pipe.poll(POLL_INTERVAL):
                    arm.station.later(partial(server.take, pipe.recv()))
    finally:
        arm.close()
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(0)  # The driver may have threads that would never end.


def _build_driver(make_driver: Callable[[], Driver]) -> Driver:
    try:
        return make_driver()
    except ArmControlError:
        raise
    # The user's code may raise anything.
    except Exception as error:
        raise MotionError("disconnected", f"making the driver raised {error!r}") from error


def _set(arm: DriverBackend, options: Mapping[str, Any]) -> None:
    arm.set(options)


def _forward(answers: "queue.SimpleQueue[str]", pipe: Connection) -> None:
    with suppress(OSError):
        while True:
            pipe.send(answers.get())
