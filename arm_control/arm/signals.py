"""Ending a script on SIGTERM and SIGHUP as Ctrl-C does, so that its arms are braked.

By default these signals end Python on the spot, with no ``finally`` and no ``atexit``.
"""

import signal
import threading
from collections.abc import Callable

_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
_brakes: list[Callable[[], None]] = []


def on_termination(brake: Callable[[], None]) -> None:
    """Call ``brake`` on either signal, and then exit. A handler of the script's own is kept."""
    _brakes.append(brake)
    _replace(signal.SIG_DFL, _terminate)


def forget(brake: Callable[[], None]) -> None:
    """Undo `on_termination`."""
    if brake in _brakes:
        _brakes.remove(brake)
    if not _brakes:
        _replace(_terminate, signal.SIG_DFL)
        _replace(_ignore, signal.SIG_DFL)


def _replace(old: object, new: Callable[[int, object], None] | signal.Handlers) -> None:
    if threading.current_thread() is threading.main_thread():  # No other may set a handler.
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


def _ignore(number: int, _: object) -> None:
    """Unlike ``SIG_IGN``, this is not handed down to other programs."""


def _terminate(number: int, _: object) -> None:
    for each in _SIGNALS:  # Another must not cut the braking short.
        if signal.getsignal(each) is _terminate:
            signal.signal(each, _ignore)
    for brake in _brakes[:]:
        brake()
    raise SystemExit(128 + number)
