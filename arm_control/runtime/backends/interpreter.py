"""Keeping a script's own interpreter from delaying a control loop that runs in it."""

import gc
import sys

from arm_control.runtime.worker import SWITCH_INTERVAL

_NEVER = 2**30
_OVERDUE = 100  # times the usual wait for a full collection, after which memory matters more

_loops = set[object]()
_usual = sys.getswitchinterval(), gc.get_threshold()


def favour(loop: object) -> None:
    """Have threads take turns often, and leave full garbage collections to `collect`."""
    global _usual
    if not _loops:
        _usual = sys.getswitchinterval(), gc.get_threshold()
    _loops.add(loop)
    sys.setswitchinterval(min(SWITCH_INTERVAL, _usual[0]))
    gc.set_threshold(*_usual[1][:2], _NEVER)
    gc.freeze()


def release(loop: object) -> None:
    """Undo `favour`, once no loop is left."""
    _loops.discard(loop)
    if not _loops:
        sys.setswitchinterval(_usual[0])
        gc.set_threshold(*_usual[1])
        gc.unfreeze()


def collect(at_rest: bool) -> None:
    """Make a full collection if one is due. It stops every thread, so it waits for a rest."""
    if gc.isenabled() and gc.get_count()[2] > _usual[1][2] * (1 if at_rest else _OVERDUE):
        gc.collect()
