"""Interpreter settings that keep a script from delaying a control loop in its own process."""

import gc
import sys

from arm_control.runtime.worker import SWITCH_INTERVAL

# This threshold is so high that Python never starts a full garbage collection by itself.
_NEVER = 2**30
# After this multiple of the usual wait for a full collection, memory matters more than delay.
_OVERDUE = 100

_loops = set[object]()
_usual = sys.getswitchinterval(), gc.get_threshold()


def prioritise(loop: object) -> None:
    """Make threads switch often, and leave full garbage collections to `collect`.

    Args:
        loop: Any object that stands for the control loop, to be given to `release` later.
    """
    global _usual
    if not _loops:
        _usual = sys.getswitchinterval(), gc.get_threshold()
    _loops.add(loop)
    sys.setswitchinterval(min(SWITCH_INTERVAL, _usual[0]))
    gc.set_threshold(*_usual[1][:2], _NEVER)
    gc.freeze()


def release(loop: object) -> None:
    """Undo `prioritise` for a loop. The usual settings return once no loop is left."""
    _loops.discard(loop)
    if not _loops:
        sys.setswitchinterval(_usual[0])
        gc.set_threshold(*_usual[1])
        gc.unfreeze()


def collect(at_rest: bool) -> None:
    """Run a full garbage collection if one is due.

    A collection stops every thread, so it waits until the arm is ``at_rest``, unless it is long
    overdue.
    """
    if gc.isenabled() and gc.get_count()[2] > _usual[1][2] * (1 if at_rest else _OVERDUE):
        gc.collect()
