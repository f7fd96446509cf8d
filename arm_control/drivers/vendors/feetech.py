"""The serial bus of Feetech STS servos, through rustypot, in the servos' own counts."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import NamedTuple

from arm_control.errors import ArmControlError

COUNTS = 4096
"""The number of counts in one turn of a servo."""
FULL_TORQUE = 1000
"""The value of a torque limit that stands for the servo's stall torque."""
# The servos leave the factory at this baud rate, and LeRobot sets them up at it.
_BAUD_RATE = 1_000_000
# A reply that takes longer than this, in s, is lost. A USB adapter may hold one back for 16 ms.
_REPLY_TIMEOUT = 0.03
# If one reply in twenty is lost, this many tries on six servos all fail once in 40,000 times.
_TRIES = 8
# A bus on which no servo at all has answered in this many tries is empty.
_TRIES_IN_SILENCE = 3
# The bits of a reply's error byte, in Feetech's words.
_ERRORS = {
    1: "an input voltage error",
    2: "an angle sensor error",
    4: "overheat",
    8: "overcurrent",
    32: "overload",
}
# A position that has this bit is negative, and the other bits are its magnitude.
_SIGN = 1 << 15


class Register(Enum):
    """A register of the control table, as its address and its size in bytes."""

    MODEL = 3, 2
    MIN_POSITION = 9, 2
    MAX_POSITION = 11, 2
    MAX_TORQUE = 16, 2
    MODE = 33, 1
    OVERLOAD_PERCENT = 36, 1
    TORQUE_ENABLE = 40, 1
    GOAL = 42, 2
    TORQUE_LIMIT = 48, 2
    POSITION = 56, 2
    DECIVOLTS = 62, 1
    TEMPERATURE = 63, 1


class Reply(NamedTuple):
    """A servo's answer to a read."""

    value: int
    errors: str
    """The errors that the servo reports, such as "overload", or empty text."""
    holding: bool = False
    """Whether the servo's torque is on. Only a read of the position tells."""


class FeetechBus:
    """A bus on which each call ends within a bounded time. Opening it sends nothing.

    Raises:
        ArmControlError: The port cannot be opened. The message has the cure.
    """

    def __init__(self, port: str) -> None:
        from rustypot import Sts3215PyController

        try:
            self._bus = Sts3215PyController(port, _BAUD_RATE, _REPLY_TIMEOUT)
        except OSError as error:
            raise ArmControlError(why_unopened(port, error)) from None

    def tables(self, servos: Sequence[int]) -> dict[int, dict[Register, int]]:
        """Return the value of every `Register` of each servo that answers, by the servo's id."""
        length = max(sum(register.value) for register in Register)
        found = dict[int, dict[Register, int]]()
        for tries in range(1, _TRIES + 1):
            for servo in [servo for servo in servos if servo not in found]:
                with suppress(RuntimeError):
                    if len(data := self._bus.read_raw_data(servo, 0, length)) == length:
                        found[servo] = {
                            r: _decode(data[r.value[0] : sum(r.value)]) for r in Register
                        }
            if not found and tries == _TRIES_IN_SILENCE:
                break
        return dict(sorted(found.items()))

    def poll(self, servos: Sequence[int], register: Register) -> list[Reply] | None:
        """Ask several servos for a register once. Return None if a reply is lost or garbled."""
        address, size = register.value
        before = address - Register.TORQUE_ENABLE.value[0] if register is Register.POSITION else 0
        address -= before
        size += before
        try:
            replies = self._bus.sync_read_raw_data_with_error(list(servos), address, size)
        except RuntimeError:  # rustypot raises this for every failure on the bus.
            return None
        if any(len(data) != size for data, _ in replies):  # It answers an earlier question.
            return None
        return [
            Reply(_decode(data[before:]), _described(errors), bool(before and data[0]))
            for data, errors in replies
        ]

    def read(self, servos: Sequence[int], register: Register) -> list[Reply]:
        """Ask as `poll` does until all answer, or raise `ArmControlError` after several tries."""
        for _ in range(_TRIES):
            if replies := self.poll(servos, register):
                return replies
        raise ArmControlError("the servos do not answer; check the arm's power and cables")

    def send(self, register: Register, values: dict[int, int]) -> None:
        """Send each servo, by its id, a value of zero or more. The servos do not acknowledge it."""
        address, size = register.value
        data = [list(value.to_bytes(size, "little")) for value in values.values()]
        with suppress(RuntimeError):  # A port that has gone shows in the next read.
            self._bus.sync_write_raw_data(list(values), address, data)

    def write(self, register: Register, values: dict[int, int]) -> None:
        """Send values until the servos read them back, or raise `ArmControlError`."""
        for _ in range(_TRIES):
            self.send(register, values)
            if [reply.value for reply in self.read(list(values), register)] == [*values.values()]:
                return
        raise ArmControlError(f"the servos do not accept a new {register.name.lower()}")

    def close(self) -> None:
        """Release the port. The servos keep their goals and their torque."""
        self._bus.close()


def why_unopened(port: str, error: Exception) -> str:
    """Return the reason why a serial port cannot be opened, with its cure."""
    if not os.path.exists(port):
        return "there is no such port; plug the arm in, and look in /dev/serial/by-id"
    if not os.access(port, os.R_OK | os.W_OK):
        return "you may not use the port; join its group, usually dialout, and log in again"
    if isinstance(error, BlockingIOError) or re.search(r"busy|\block", str(error).lower()):
        return "the port is busy; end the other program that uses it"
    return f"it is no serial port that can be opened: {error}"


def _decode(data: Sequence[int]) -> int:
    value = int.from_bytes(bytes(data), "little")
    return _SIGN - value if value & _SIGN else value


def _described(errors: int) -> str:
    return " and ".join(name for bit, name in _ERRORS.items() if errors & bit)
