"""How much of its limits a run of commands uses."""

from typing import Any

import numpy as np

from arm_control.planning.timing.limits import limits_of


def limit_shares(controller: Any, commands: Any, robot: Any, times: Any = None) -> Any:
    """The highest speed, acceleration and jerk of some commands by differences, over the limits.

    Velocities may have ``times``. Otherwise commands are a control step apart.
    """
    interface, dt = controller.options.command_interface, controller.dt
    limits, rows = limits_of(robot, controller.options), np.array(commands)
    rows = rows[:, 0] if interface == "mit" else rows
    speeds = rows if interface == "velocity" else np.diff(rows, axis=0) / dt
    spans = (np.full(len(speeds) - 1, dt) if times is None else np.diff(times))[:, None]
    accelerations = np.diff(speeds, axis=0) / spans
    rates = speeds, accelerations, np.diff(accelerations, axis=0) * 2 / (spans[1:] + spans[:-1])
    return np.array(
        [np.abs(rate / most).max() for rate, most in zip(rates, limits[2:], strict=False)]
    )
