"""How much of its limits a run of commands uses."""

from typing import Any

import numpy as np

from arm_control.planning.timing.limits import limits_of


def limit_shares(controller: Any, commands: Any, robot: Any) -> Any:
    """The highest speed, acceleration and jerk of some commands by differences, over the limits."""
    interface, dt = controller.options.command_interface, controller.dt
    limits, rows = limits_of(robot, controller.options), np.array(commands)
    rows = rows[:, 0] if interface == "mit" else rows
    speeds = rows if interface == "velocity" else np.diff(rows, axis=0) / dt
    rates = speeds, np.diff(speeds, axis=0) / dt, np.diff(speeds, 2, axis=0) / dt**2
    return np.array(
        [np.abs(rate / most).max() for rate, most in zip(rates, limits[2:], strict=False)]
    )
