"""The gains that a loop can bear, given its rate and how fast its efforts may change."""

import math

import numpy as np

from arm_control.control.approach import Gains
from arm_control.errors import warn
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.timing.limits import Limits
from arm_control.settings.vocabulary import EFFORT, ControlOptions

# Building up an effort may take this much of the loop's own oscillation, in rad.
_SLEW_PHASE = 1.0
# The strongest drive may reach its full effort in this time, in s. A Franka allows 0.087.
_QUICKEST_RISE = 0.1


def slew_limits(robot: Robot, options: ControlOptions) -> Array | None:
    """Return each joint's ``effort_rate_limit``, in N·m/s or N/s, or None if it is not set."""
    rates = options.effort_rate_limit
    return robot.each(rates, "effort_rate_limit") if rates else None


def smooth_slew(robot: Robot, limits: Limits) -> float:
    """Return the effort rate limit, in N·m/s, for smooth motion with no ``effort_rate_limit``.

    The limit only trims spikes from feedback and learning, so the gains need not be lowered for it.
    """
    planned = np.abs(robot.sampled_inertia) @ limits.jerk
    return float(max(robot.strength.max() / _QUICKEST_RISE, planned.max()))


def slew_scale(robot: Robot, options: ControlOptions, kp: float, kv: float) -> float:
    """Return the factor, at most 1, that slows a loop enough for ``effort_rate_limit``.

    In a faster loop, the limit acts as a delay and the arm swings ever wider. The effort to build
    up is that of a start from rest, which falls with the square of the factor, or else the effort
    limit. ``kp`` is in 1/s² and ``kv`` in 1/s.
    """
    if (slew := slew_limits(robot, options)) is None:
        return 1.0
    speeds = np.where(robot.survey.prismatic, options.max_speed, options.max_angular_speed)
    start = kv * np.abs(robot.mass_matrix(robot.home)) @ np.minimum(speeds, robot.speed_limit)
    built = _SLEW_PHASE * slew / math.sqrt(kp)
    driven = ~robot.passive
    scales = np.maximum(built[driven] / robot.effort_limit[driven], np.cbrt(built / start)[driven])
    return float(scales.min(initial=1.0))


def workable_gains(robot: Robot, dt: float, options: ControlOptions) -> Gains:
    """Return the gains asked for, lowered with a warning if they would be unstable at ``dt``."""
    kv = options.kv or 2 * math.sqrt(options.kp)
    sampling = min(1.0, 1 / (kv * dt), 0.5 / (math.sqrt(options.kp) * dt))
    kp, kv = options.kp * sampling**2, kv * sampling
    scale = slew_scale(robot, options, kp, kv)
    gains = Gains(kp, kv, options.max_speed, options.max_angular_speed).slowed(scale)
    chosen = options.command_interface == EFFORT or options.kp != ControlOptions.kp or options.kv
    if sampling * scale < 1 - 1e-9 and chosen:
        cause = "effort_rate_limit" if scale < 1 else f"{1 / dt:g} Hz"
        used = f"kp={gains.kp:.4g} and kv={gains.kv:.4g}"
        slower = f", at {scale:.0%} of the speed" if scale < 1 else ""
        warn(f"the gains are too high for {cause}; using {used}{slower}")
    return gains
