"""The records that pass between a script and the executive."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import Tool
from arm_control.maths.arrays import Array


@dataclass(eq=False)
class Ticket:
    """A call and, once it is done, its result or error. No other call's outcome is written here."""

    call: str
    arguments: dict[str, Any]
    """The call's arguments, which `checked` has checked and converted."""
    stops: int | None = None
    """The number of stops that the caller knew of. A move asked for before a stop is refused."""
    client: str = ""
    done: bool = False
    result: Any = None
    error: ArmControlError | None = None
    stops_at_end: int = 0
    """The number of stops that there had been when the call ended."""


class Snapshot(NamedTuple):
    """The state of the arm at one moment. The properties of `Arm` give the units and frames."""

    t: float
    q: Array
    dq: Array
    aim: Array
    """The joint positions at which a move would begin: the last goal, if the arm is close to it."""
    wrench: Array
    status: Status
    scene: Scene
    poses: dict[int, Array]
    """The present (4, 4) poses of the loose objects, by each object's identity."""
    tool: Tool | None = None
