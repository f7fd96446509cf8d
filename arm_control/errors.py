"""This module defines the package's exceptions and its warning, and helps to word them."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ArmControlError(ValueError):
    """The error for bad input. Its message is one line that names the cause and any cure."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


class MotionError(ArmControlError):
    """The error that a job's call raises when its motion fails.

    Attributes:
        state: The kind of failure: unreachable, stalled, collided, replaced, stopped, empty
            (nothing was grasped), dropped, disconnected, or fault (the controller's code has
            raised).
        message: A line that says what failed, and where.
    """

    def __init__(self, state: str, message: str) -> None:
        super().__init__(message)
        self.state = state
        self.message = str(self)

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return MotionError, (self.state, self.message)


class ArmControlWarning(UserWarning):
    """The warning for input that is usable, but was not taken exactly as given."""


def place_of(name: object) -> str:
    """Return a prefix such as ``"line 3: "`` for a key that was read from a file, or else ""."""
    line = getattr(name, "line", 0)
    return f"line {line}: " if line else ""


def unknown(kind: str, name: object, valid: Iterable[str]) -> ArmControlError:
    """Build the error for a name that does not exist.

    Args:
        kind: What the name should refer to, such as "setting" or "joint".
        name: The name that was given.
        valid: The names that exist.

    Returns:
        An error, for the caller to raise, that lists the valid names and suggests a close one.
    """
    names = list(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    listed = ", ".join(names) or "none"
    return ArmControlError(f"{place_of(name)}unknown {kind} {name!r}{hint}; valid: {listed}")


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Prefix any `ArmControlError` from the block with ``place``: a file, a link or a setting."""
    try:
        yield
    except ArmControlError as error:
        error.args = (" ".join(f"{place}: {error}".splitlines()),)
        raise


def warn(message: str) -> None:
    """Issue an `ArmControlWarning`."""
    warnings.warn(message, ArmControlWarning, stacklevel=3)
