"""The calls that a script can make, and the checks of their arguments."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

from arm_control.control.reference.chunks import DT, START, as_actions
from arm_control.control.reference.jogging import as_twist, as_velocities
from arm_control.control.reference.steps import FRAME, SECONDS
from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import Tool
from arm_control.maths.arrays import Array, as_array
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.lines.plan import tip_targets
from arm_control.planning.target import Target, as_target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import (
    FINITE,
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    TEXT,
    Kind,
    between,
    optional,
)


def _direction(value: Any) -> Array:
    """Return a direction as a unit vector of shape (3,)."""
    way = as_array(value, "direction", 3)
    length = math.hypot(*way)
    if not 1e-9 < length < math.inf:
        raise ArmControlError("direction must not be all zeros")
    return way / length


def _wrench(value: Any) -> Array:
    """Check a wrench as `Target` does, and refuse one that is all zeros."""
    wrench = Target([0, 0, 0], wrench=value).wrench
    if wrench is None:
        raise ArmControlError("wrench must not be all zeros")
    return wrench


def _sample(value: Any) -> Target:
    """Return a target of a stream, which may name a frame for the executive to find."""
    return value if isinstance(value, Target) else Target(value)


def _widths(value: Any) -> Array | None:
    return None if value is None else as_array(value, "gripper", None)


def _obstacle(value: Any) -> Obstacle:
    """Check that a value is an obstacle, by making a scene of it."""
    return Scene([value]).obstacles[0]


def _plan(value: Any) -> Plan:
    if not isinstance(value, Plan):
        got = reprlib.repr(value)
        raise ArmControlError(f"give a Plan, as plan_reach makes one, or a Trajectory; got {got}")
    return value


def _trajectory(value: Any) -> Trajectory:
    if not isinstance(value, Trajectory):
        raise ArmControlError(f"give a Trajectory; got {reprlib.repr(value)}")
    return value


def _tool(value: Any) -> Tool | None:
    if not isinstance(value, Tool | None):
        raise ArmControlError(f"give a Tool, as load_tool reads one, or None; got {value!r}")
    return value


_SECONDS = between(0, 1e6)
_SPEED = between(1e-4, 100)
_TARGET = Kind("a target", as_target)
CALLS: dict[str, dict[str, Kind[Any]]] = {
    **{
        name: {} for name in ("look", "glance", "ping", "stop", "recover", "tare", "leave", "teach")
    },
    "move": {"target": _TARGET},
    "follow": {"target": Kind("a target", _sample), "gripper": optional(FINITE)},
    "follow_chunk": {
        "actions": Kind("actions", as_actions),
        "dt": DT,
        "start": START,
        "gripper": Kind("widths", _widths),
    },
    "jog": {"twist": Kind("a twist", as_twist), "frame": TEXT},
    "jog_joints": {"velocities": Kind("velocities", as_velocities)},
    "step": {"velocity": Kind("a velocity", as_velocities), "frame": FRAME, "seconds": SECONDS},
    "grip": {"width": FINITE},
    "execute": {"plan": Kind("a plan", _plan)},
    "play": {"trajectory": Kind("a trajectory", _trajectory)},
    "line": {
        "targets": Kind("targets", tip_targets),
        "speed": _SPEED,
        "blend": NOT_NEGATIVE,
        "arc": FLAG,
    },
    "shift": {"target": _TARGET, "speed": _SPEED},
    "touch": {
        "direction": Kind("a direction", _direction),
        "force": between(1e-3, 1e5),
        "distance": between(1e-4, 100),
    },
    "press": {"wrench": Kind("a wrench", _wrench), "seconds": _SECONDS},
    "grasp": {"force": optional(POSITIVE)},
    "release": {"width": optional(NOT_NEGATIVE)},
    "add": {"obstacle": Kind("an obstacle", _obstacle)},
    "set_tool": {"tool": Kind("a tool", _tool)},
    "locate": {"frame": TEXT},
    "remove": {"name": TEXT},
    **{name: {"ticket": Kind("a call", lambda value: value)} for name in ("cancel", "started")},
    "wait": {"seconds": _SECONDS},
}
"""The arguments of each call, by name, with the kind of value that each must be."""
STREAMS = ("follow", "follow_chunk", "jog", "jog_joints", "step")
"""The calls whose task carries on from the one before, and which are done once it is taken."""
MOVES = ("move", *STREAMS, "execute", "play", "line", "shift", "touch", "press", "teach")
"""The calls that give the arm a task, or let a hand lead it."""
ACTS = (*MOVES, "grasp", "release", "grip")
"""The calls that move the arm or its fingers."""


def checked(call: str, arguments: Any) -> dict[str, Any]:
    """Check and convert a call's arguments, which over ROS may come from any publisher.

    Args:
        call: The name of the call.
        arguments: A mapping that must have exactly the names that `CALLS` lists for the call.

    Returns:
        The converted arguments, by name.

    Raises:
        ArmControlError: The call is unknown, or an argument is missing, extra or invalid.
    """
    if call not in CALLS:
        raise unknown("call", call, CALLS)
    if not isinstance(arguments, Mapping) or arguments.keys() != CALLS[call].keys():
        raise ArmControlError(f"{call} takes {', '.join(CALLS[call]) or 'nothing'}")
    return {name: kind.check(name, arguments[name]) for name, kind in CALLS[call].items()}
