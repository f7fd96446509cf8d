"""This module finds the limits of smooth motion: given, read from a file, or worked out."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.efforts import on_servos
from arm_control.model.robot import Robot
from arm_control.model.scales import LEAST_SPARE, PLANNED_SPEED, TYPICAL_ROTOR
from arm_control.settings.vocabulary import EFFORT, ControlOptions

# Above this acceleration, in rad/s², an arm whose model is a little off leaves its path.
_QUICKEST = 10.0
# This share of that is used while the drives are learned, since a joint that has lagged catches up
# with as much again.
_LEARNING = 0.5
# A motion uses this share of the effort that gravity leaves, and of its rate. The rest is for
# feedback.
_EFFORT_SHARE = 0.7
# A drive reaches its strength in this time, in s. A Franka allows no less than 0.087.
_BUILD_UP = 0.15
# A plan uses this share of acceleration and jerk. What follows it needs the rest to correct with.
_PLANNED = 0.99
# This share of max_speed is just under where the protection stage steps in.
_TIP_SHARE = 0.94


class Limits(NamedTuple):
    """These limits are in SI units. Each has shape (n,), except for the tip's speed."""

    lower: Array
    upper: Array
    speed: Array
    acceleration: Array
    jerk: Array
    tip_speed: float = math.inf

    def planned(self) -> "Limits":
        """Return the slightly narrower limits that a plan may use."""
        return self._replace(
            speed=PLANNED_SPEED * self.speed,
            acceleration=_PLANNED * self.acceleration,
            jerk=_PLANNED * self.jerk,
            tip_speed=_TIP_SHARE * self.tip_speed,
        )


def effort_rates(robot: Robot, options: ControlOptions) -> Array:
    """Return how fast each effort may change in a smooth motion, in N·m/s or N/s, shape (n,)."""
    given = options.effort_rate_limit or (math.inf,)
    return np.asarray(
        np.minimum(robot.strength / _BUILD_UP, robot.each(given, "effort_rate_limit"))
    )


def limits_of(robot: Robot, options: ControlOptions) -> Limits:
    """Return the least of each limit that the options and the robot's files give.

    A limit that neither gives is worked out from the arm's strength, so that all joints can meet
    theirs at once, in most poses.
    """
    if options.command_interface != EFFORT:
        robot = on_servos(robot)
    units = robot.survey.units
    strength = robot.strength
    rotors = robot.bodies["armature"]
    inertia = np.abs(robot.sampled_inertia).sum(axis=2).max(axis=0)
    inertia = inertia + np.where(rotors[: robot.n] == 0, TYPICAL_ROTOR * strength / units, 0.0)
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

    fastest = options.max_angular_speed * units
    description = robot.description
    speed = np.where(np.isfinite(robot.speed_limit), robot.speed_limit, fastest)
    return Limits(
        robot.lower,
        robot.upper,
        np.minimum(description.speed_scale * speed, fastest),
        chosen("acceleration", acceleration, description.acceleration_scale),
        chosen("jerk", jerk),
        options.speed_cap or math.inf,
    )
