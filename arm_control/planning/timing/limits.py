"""The limits that smooth motion keeps to: given, read from a file, or worked out."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.efforts import on_servos
from arm_control.model.robot import Robot
from arm_control.model.scales import LEAST_SPARE, PLANNED_SPEED, TYPICAL_ROTOR
from arm_control.settings.vocabulary import EFFORT, ControlOptions

_QUICKEST = 10.0  # rad/s²: harder than this, an arm whose model is a little off leaves its path
_LEARNING = 0.5  # of that while drives are learned: a joint that has lagged catches up with as much
_EFFORT_SHARE = 0.7  # of the effort that gravity leaves, and of its rate; the rest is for feedback
_BUILD_UP = 0.15  # s for a drive to reach its strength: a Franka allows no less than 0.087
_PLANNED = 0.99  # of acceleration and jerk: what follows a plan needs the rest to correct with
_TIP_SHARE = 0.94  # of max_speed: just under where the protection stage steps in


class Limits(NamedTuple):
    """For each joint, in SI units, and then the tip's highest speed."""

    lower: Array
    upper: Array
    speed: Array
    acceleration: Array
    jerk: Array
    tip_speed: float = math.inf

    def planned(self) -> "Limits":
        """Return the slightly narrower ones that a plan may use."""
        return self._replace(
            speed=PLANNED_SPEED * self.speed,
            acceleration=_PLANNED * self.acceleration,
            jerk=_PLANNED * self.jerk,
            tip_speed=_TIP_SHARE * self.tip_speed,
        )


def effort_rates(robot: Robot, options: ControlOptions) -> Array:
    """Return how fast each effort may change in a smooth motion."""
    given = options.effort_rate_limit or (math.inf,)
    return np.asarray(
        np.minimum(robot.strength / _BUILD_UP, robot.each(given, "effort_rate_limit"))
    )


def limits_of(robot: Robot, options: ControlOptions) -> Limits:
    """Return the least of each limit that the options and the robot's files give.

    One that neither gives is worked out from the arm's strength, so that all joints can meet
    theirs at once, in most poses.
    """
    if options.command_interface != EFFORT:
        robot = on_servos(robot)
    units, strength, rotors = robot.survey.units, robot.strength, robot.bodies["armature"]
    inertia = np.abs(robot.sampled_inertia).sum(axis=2).max(axis=0)
    inertia = inertia + TYPICAL_ROTOR * strength / units * (rotors[: robot.n] == 0)
    weight = np.quantile(np.abs(robot.sampled_gravity), 0.9, axis=0)
    spare = np.maximum(strength - weight, 2 * LEAST_SPARE * strength)
    acceleration = np.minimum(_EFFORT_SHARE * spare / inertia, _QUICKEST * units)
    jerk = _EFFORT_SHARE * effort_rates(robot, options) / inertia
    if options.for_drives().adapt and options.reference == "smooth" and not rotors.any():
        acceleration = np.minimum(acceleration, _LEARNING * _QUICKEST * units)
        jerk = np.minimum(jerk, _LEARNING * _QUICKEST * units / _BUILD_UP)

    def chosen(name: str, worked_out: Array, share: float = 1.0) -> Array:
        read = np.array([getattr(joint, name) for joint in robot.joints])
        if given := getattr(options, f"max_{name}"):
            return np.asarray(np.minimum(robot.each(given, f"max_{name}"), share * read))
        return np.asarray(share * np.where(np.isfinite(read), read, worked_out))

    fastest, description = options.max_angular_speed * units, robot.description
    speed = np.where(np.isfinite(robot.speed_limit), robot.speed_limit, fastest)
    return Limits(
        robot.lower,
        robot.upper,
        np.minimum(description.speed_scale * speed, fastest),
        chosen("acceleration", acceleration, description.acceleration_scale),
        chosen("jerk", jerk),
        options.speed_cap or math.inf,
    )
