"""The gains that a loop can bear, given its rate and how fast its efforts may change."""

import math

import numpy as np

from arm_control.control.approach import Gains
from arm_control.errors import warn
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.timing.limits import Limits
from arm_control.settings.vocabulary import EFFORT, ControlOptions

_SLEW_PHASE = 1.0  # rad of the loop's own oscillation that building up an effort may take
_QUICKEST_RISE = 0.1  # s for the strongest drive to reach its strength: a Franka allows 0.087


def slew_limits(robot: Robot, options: ControlOptions) -> Array | None:
    """``effort_rate_limit`` for each joint."""
    rates = options.effort_rate_limit
    return robot.each(rates, "effort_rate_limit") if rates else None


def smooth_slew(robot: Robot, limits: Limits) -> float:
    """The fastest change of effort under smooth motion, if no ``effort_rate_limit`` is given.

    It only trims the spikes of feedback and of learning, so the gains need not be lowered for it.
    """
    planned = np.abs(robot.sampled_inertia) @ limits.jerk
    return float(max(robot.strength.max() / _QUICKEST_RISE, planned.max()))


def slew_scale(robot: Robot, options: ControlOptions, kp: float, kv: float) -> float:
    """The factor on time, at most 1, at which a loop's efforts keep up with ``effort_rate_limit``.

    Any faster, the limit acts as a delay and the arm swings ever wider. The effort to build up is
    that of a start from rest, which falls with the square of the scale, or else the effort limit.
    """
    if (slew := slew_limits(robot, options)) is None:
        return 1.0
    speeds = np.where(robot.survey.prismatic, options.max_speed, options.max_angular_speed)
    start = kv * np.abs(robot.mass_matrix(robot.home)) @ np.minimum(speeds, robot.speed_limit)
    built = _SLEW_PHASE * slew / math.sqrt(kp)
    return float(np.maximum(built / robot.effort_limit, np.cbrt(built / start)).min(initial=1.0))


def workable_gains(robot: Robot, dt: float, options: ControlOptions) -> Gains:
    """The gains asked for, lowered with a warning if the loop could not keep them stable."""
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
