"""The calls that a script can make, and what each takes."""

import math
from collections.abc import Mapping
from typing import Any

from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.scene import Obstacle, Scene
from arm_control.maths.arrays import Array, as_array
from arm_control.planning.lines.plan import tip_targets
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FLAG, NOT_NEGATIVE, POSITIVE, TEXT, Kind, between, optional


def _direction(value: Any) -> Array:
    way = as_array(value, "direction", 3)
    if not 1e-9 < (length := math.hypot(*way)) < math.inf:
        raise ArmControlError("direction must not be all zeros")
    return way / length


def _wrench(value: Any) -> Array:
    if (wrench := Target([0, 0, 0], wrench=value).wrench) is None:
        raise ArmControlError("wrench must not be all zeros")
    return wrench


def _obstacle(value: Any) -> Obstacle:
    return Scene([value]).obstacles[0]


_SECONDS, _TARGET = between(0, 1e6), Kind("a target", as_target)
CALLS: dict[str, dict[str, Kind[Any]]] = {
    **{name: {} for name in ("look", "ping", "stop", "recover", "leave")},
    "move": {"target": _TARGET},
    "follow": {"target": _TARGET},
    "line": {
        "targets": Kind("targets", tip_targets), "speed": between(1e-4, 100),
        "blend": NOT_NEGATIVE, "arc": FLAG,
    },
    "touch": {
        "direction": Kind("a direction", _direction), "force": between(1e-3, 1e5),
        "distance": between(1e-4, 100),
    },
    "press": {"wrench": Kind("a wrench", _wrench), "seconds": _SECONDS},
    "grasp": {"force": optional(POSITIVE)},
    "release": {"width": optional(NOT_NEGATIVE)},
    "add": {"obstacle": Kind("an obstacle", _obstacle)},
    "remove": {"name": TEXT},
    **{name: {"ticket": Kind("a call", lambda value: value)} for name in ("cancel", "started")},
    "wait": {"seconds": _SECONDS},
}  # fmt: skip
MOVES = ("move", "follow", "line", "touch", "press")
"""The calls that give the arm a task."""
ACTS = (*MOVES, "grasp", "release")
"""The calls that move the arm or its fingers."""


def checked(call: str, arguments: Any) -> dict[str, Any]:
    """Return a call's arguments, converted, or raise. Over ROS they may be anybody's."""
    if call not in CALLS:
        raise unknown("call", call, CALLS)
    if not isinstance(arguments, Mapping) or arguments.keys() != CALLS[call].keys():
        raise ArmControlError(f"{call} takes {', '.join(CALLS[call]) or 'nothing'}")
    return {name: kind.check(name, arguments[name]) for name, kind in CALLS[call].items()}
