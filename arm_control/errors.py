"""The package's exceptions, and its one warning."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ArmControlError(ValueError):
    """Bad input. The message is one line that names the cause and, where it can, the mend."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


class MotionError(ArmControlError):
    """A job's call has failed. ``message`` says what and where.

    ``state`` is unreachable, stalled, collided, replaced, stopped, empty (nothing was grasped),
    dropped, disconnected, or fault (the controller's code has raised).
    """

    def __init__(self, state: str, message: str) -> None:
        super().__init__(message)
        self.state, self.message = state, str(self)

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return MotionError, (self.state, self.message)


class ArmControlWarning(UserWarning):
    """Input that is usable, but was not taken exactly as given."""


def place_of(name: object) -> str:
    """Return ``"line 3: "`` for a key that was read from that line of a file, and else nothing."""
    return f"line {line}: " if (line := getattr(name, "line", 0)) else ""


def unknown(kind: str, name: object, valid: Iterable[str]) -> ArmControlError:
    """Build the error for a name that does not exist, listing those that do."""
    names = list(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    listed = ", ".join(names) or "none"
    return ArmControlError(f"{place_of(name)}unknown {kind} {name!r}{hint}; valid: {listed}")


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Say in which file, link or setting an error arose."""
    try:
        yield
    except ArmControlError as error:
        error.args = (" ".join(f"{place}: {error}".splitlines()),)
        raise


def warn(message: str) -> None:
    """Issue an `ArmControlWarning`."""
    warnings.warn(message, ArmControlWarning, stacklevel=3)
