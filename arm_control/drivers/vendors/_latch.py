"""The latch that keeps a vendor's fault until the user recovers from it."""

from collections.abc import Callable
from types import TracebackType

from arm_control.errors import ArmControlError


class FaultLatch:
    """A context that raises a library's error as an `ArmControlError`, and again at every entry.

    Without that, the loop would resume by itself as soon as the library gave states again.

    Args:
        describe: A function that returns the message for one of the library's errors.
    """

    def __init__(self, describe: Callable[[Exception], str] = str) -> None:
        self._describe = describe
        self._fault: str | None = None

    def clear(self) -> None:
        """Forget the fault."""
        self._fault = None

    def __enter__(self) -> None:
        if self._fault is not None:
            raise ArmControlError(self._fault)

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, Exception):
            explained = isinstance(error, ArmControlError)
            self._fault = str(error) if explained else self._describe(error)
            raise ArmControlError(self._fault) from error
