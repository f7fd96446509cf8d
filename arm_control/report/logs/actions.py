"""The actions that an arm was given, which a recording stores as JSON in one topic."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory

ACTION = "arm_control/action"


class Action(NamedTuple):
    """One call that told the arm or its gripper to move or to stop, before any limit shaped it."""

    t: float
    """The stamp of the newest state when the call came, in s."""
    call: str
    """The kind of call, such as ``follow``, ``follow_chunk``, ``jog`` or ``grasp``."""
    arguments: dict[str, Any]
    """The arguments by name. An array is a list, and a target is a dictionary of its parts."""
    refusal: str = ""
    """Why the call was refused as it came, or an empty string if it was not."""


def action_text(t: float, call: str, arguments: Mapping[str, Any], refusal: str) -> str:
    """Return the fields of an `Action` as JSON."""
    return json.dumps(Action(t, call, dict(arguments), refusal)._asdict(), default=_plain)


def read_action(text: str) -> Action:
    """Decode the JSON that `action_text` wrote."""
    return Action(**json.loads(text))


def trajectory_entry(trajectory: Trajectory) -> dict[str, Any]:
    """Return the arguments from which a `Trajectory` can be made again, by name."""
    rows = zip(("positions", "velocities", "accelerations"), trajectory.points, strict=False)
    return {"times": trajectory.times, **dict(rows), "names": trajectory.names}


def _plain(value: Any) -> Any:
    """Convert an argument that JSON has no type for."""
    if isinstance(value, Target):
        parts = {name: each for name, each in vars(value).items() if isinstance(each, np.ndarray)}
        words = {"names": value.names, "frame": value.frame}
        return parts | {name: each for name, each in words.items() if each is not None}
    if isinstance(value, Trajectory):
        return trajectory_entry(value)
    if isinstance(value, Plan):
        return {"dt": value.dt, "q": value.q, "u": value.u}
    return value.tolist()
