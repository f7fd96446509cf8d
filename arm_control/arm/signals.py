"""Handlers that make SIGTERM and SIGHUP end a script as Ctrl-C does, so that its arms brake.

By default these signals end Python on the spot, with no ``finally`` and no ``atexit``.
"""

import signal
import threading
from collections.abc import Callable

_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
_brakes: list[Callable[[], None]] = []


def on_termination(brake: Callable[[], None]) -> None:
    """Arrange for SIGTERM and SIGHUP to call ``brake`` and then raise `SystemExit`.

    A signal for which the script has its own handler is left alone.
    """
    _brakes.append(brake)
    _replace(signal.SIG_DFL, _terminate)


def forget(brake: Callable[[], None]) -> None:
    """Undo `on_termination` for ``brake``, and restore the default handlers if it was the last."""
    if brake in _brakes:
        _brakes.remove(brake)
    if not _brakes:
        _replace(_terminate, signal.SIG_DFL)
        _replace(_ignore, signal.SIG_DFL)


def _replace(old: object, new: Callable[[int, object], None] | signal.Handlers) -> None:
    """Install the handler ``new`` for each of the signals whose handler is ``old``."""
    # Python lets only the main thread set a handler.
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


def _ignore(number: int, _: object) -> None:
    """Ignore a signal. Unlike ``SIG_IGN``, this handler is not inherited by other programs."""


def _terminate(number: int, _: object) -> None:
    """Brake every arm, and exit with the code that a shell gives for the signal."""
    # A second signal must not cut the braking short.
    for each in _SIGNALS:
        if signal.getsignal(each) is _terminate:
            signal.signal(each, _ignore)
    for brake in _brakes[:]:
        brake()
    raise SystemExit(128 + number)
