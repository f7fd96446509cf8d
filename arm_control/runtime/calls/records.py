"""What passes between a script and the executive."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array


@dataclass(eq=False)
class Ticket:
    """One call, and how it has ended. Nobody else's outcome is ever written to it."""

    call: str
    arguments: dict[str, Any]
    """They have been through `checked`."""
    stops: int | None = None
    """How many stops its caller knew of. A move that was asked for before a stop is refused."""
    client: str = ""
    done: bool = False
    result: Any = None
    error: ArmControlError | None = None
    stops_at_end: int = 0
    """How many stops there had been when it ended."""


class Snapshot(NamedTuple):
    """The arm at one moment."""

    t: float
    q: Array
    dq: Array
    aim: Array
    """Where a move would begin: the last goal, if the arm is about there."""
    wrench: Array
    status: Status
    scene: Scene
    poses: dict[int, Array]
    """Where loose objects are by now, by their identity."""
