"""A trial connection to a real arm, which finds bad input before any kernel is compiled.

The trial runs in a process of its own, since a library may wait minutes for a wrong address, and
nothing else can interrupt it.
"""

import multiprocessing
import os
import signal
import tempfile
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import yaml

from arm_control.drivers.opening import Device, find_device
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.settings.vocabulary import Settings

if TYPE_CHECKING:  # A launch makes its trial without loading numba.
    from arm_control.model.robot import Robot

# An arm has this long to answer, in s. With the imports, a wrong address is then known within 5 s.
_ANSWER_TIMEOUT = 3.0
# A driver that has answered has this long to close, in s.
_CLOSE_TIMEOUT = 3.0


class Findings(NamedTuple):
    """What a trial connection has read from an arm."""

    q: Array
    """The joint positions, in rad or m, with shape (n,)."""
    limits: Array | None
    """The arm's own lower and upper position limits, with shape (n, 2), if it has any."""
    stops: Array | None
    """The measured ends of each joint's travel, likewise, with NaN where there are none."""

    def applied_to(self, robot: "Robot", settings: Settings) -> "Robot":
        """Return a robot whose position limits are those of the arm that was found.

        Measured stops replace the limits of the kind's own description. Whatever the user has
        given, as ``robot`` or as ``joint_limits``, is only ever narrowed.

        Raises:
            ArmControlError: The robot has another number of joints, or limits that leave no room.
        """
        from arm_control.geometry.tool import tool_of, with_tool
        from arm_control.loading import with_settings_applied
        from arm_control.model.tooled import bare_of

        if self.q.shape != (robot.n,):
            raise ArmControlError(
                f"the arm has {self.q.size} joints, but {robot.name} has {robot.n} up to "
                f"{robot.tip!r}; give this arm's own description as robot, or another tip"
            )
        if self.stops is not None and find_device(settings.driver).is_described_by(settings.robot):
            stops = dict(zip(robot.joint_names, self.stops.tolist(), strict=True))
            own = Settings(joint_limits=settings.joint_limits)
            robot = with_tool(with_settings_applied(bare_of(robot), own, stops), tool_of(robot))
        if self.limits is None:
            return robot
        ranges = {
            name: {"min_position": lower, "max_position": upper}
            for name, (lower, upper) in zip(robot.joint_names, self.limits.tolist(), strict=True)
        }
        # As a limits file, the ranges reach everything that a user's own limits do.
        with tempfile.NamedTemporaryFile("w", prefix="limits_of_the_arm_") as file:
            yaml.safe_dump({"joint_limits": ranges}, file)
            narrowed = with_settings_applied(bare_of(robot), Settings(joint_limits=file.name))
        return with_tool(narrowed, tool_of(robot))


def try_connection(device: Device, to_drive: bool = False) -> Findings:
    """Connect to an arm, read one state and disconnect. Nothing is commanded.

    With ``to_drive``, an arm is also refused for whatever its driver's ``why_not_ready`` returns.

    Raises:
        ArmControlError: The library is missing, the driver refuses the arm, or no state comes.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    arguments = device, to_drive, theirs
    process = context.Process(target=_run_trial, args=arguments, name="arm_control trial")
    process.start()
    theirs.close()
    try:
        news = ours.recv()  # Loading the library takes as long as it takes.
        if news is None:
            if not ours.poll(_ANSWER_TIMEOUT):
                raise ArmControlError(
                    f"{device}: no answer in {_ANSWER_TIMEOUT:g} s; check the address, the cable "
                    "and the arm's power, and that no other program is connected to it"
                )
            news = ours.recv()
        process.join(_CLOSE_TIMEOUT)
    except EOFError:
        process.join()
        raise ArmControlError(
            f"{device}: its library has crashed, with the exit code {process.exitcode}"
        ) from None
    finally:
        process.kill()
        process.join()
        ours.close()
    if isinstance(news, Findings):
        return news
    raise ArmControlError(news)


def _run_trial(device: Device, to_drive: bool, pipe: Connection) -> None:
    """Send None once the library is loaded, and then the findings or the message of a failure."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    driver = None
    try:
        device.load_library()
        pipe.send(None)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)  # The port is freed if the parent is killed.
        signal.alarm(round(_ANSWER_TIMEOUT + _CLOSE_TIMEOUT) + 1)
        driver = device.connect()
        while (state := driver.read()) is None:
            pass
        if to_drive and hasattr(driver, "why_not_ready") and (why := driver.why_not_ready()):
            raise ArmControlError(why)
        given = (getattr(driver, name, lambda: None)() for name in ("limits", "stops"))
        limits, stops = (None if each is None else np.array(each, float) for each in given)
        pipe.send(Findings(np.array(state[1], float), limits, stops))
    except Exception as error:  # A vendor's library may raise anything.
        pipe.send(str(error) if driver is None else f"{device}: {error}")
    finally:
        try:
            getattr(driver, "close", lambda: None)()
        finally:
            os._exit(0)  # The library may have threads that would never end.
