"""The choice of the stages that depend on the drives' command interface."""

from dataclasses import replace
from typing import NamedTuple

from arm_control.control.approach import Gains
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.estimation.ideal import IdealArm, ideal_copy
from arm_control.control.gains import workable_gains
from arm_control.control.laws.force import Admittance, ForceControl
from arm_control.control.laws.spring import strongest_pull
from arm_control.control.output.base import Output
from arm_control.control.output.servo import ServoOutput, planned_for_servos
from arm_control.control.output.torque import TorqueOutput
from arm_control.control.output.underactuated import UnderactuatedOutput
from arm_control.control.protection.limit import Limit
from arm_control.control.protection.touch_speed import TouchSpeedLimit
from arm_control.errors import ArmControlError
from arm_control.model.robot import Robot
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.vocabulary import EFFORT, ControlOptions


class Drives(NamedTuple):
    """What a controller needs for one kind of drive."""

    robot: Robot
    """The arm that the law controls."""
    gains: Gains
    limits: Limits
    """The kinematic limits for motions to keep to."""
    estimator: Estimator
    force: ForceControl
    output: Output
    guards: tuple[Limit, ...] = ()
    """The limits that only these drives need."""


def options_for(robot: Robot, options: ControlOptions) -> ControlOptions:
    """Return the options that are in force on a robot and its drives.

    Raises:
        ArmControlError: If an option needs a drive that the robot lacks.
    """
    if not robot.passive.any():
        return options.for_drives()
    needs = {
        "command_interface": options.command_interface != EFFORT,
        "reference": options.reference != "step",
        "adapt": options.adapt,
        "integral_gain": options.integral_gain,
        "wrench": any(options.wrench or ()),
    }
    for name in filter(needs.get, needs):
        raise ArmControlError(
            f"{name}:={str(getattr(options, name)).lower()} needs a drive on every joint, and "
            f"{robot.passive_names[0]!r} is passive; leave {name} at its default"
        )
    return replace(options, integral_gain=0.0)


def stages_for(
    robot: Robot, dt: float, options: ControlOptions, integral_gain: float, yields: bool
) -> Drives:
    """Make the stages for the drives that ``options.command_interface`` names.

    Args:
        robot: The model of the real arm.
        dt: The control period, in s.
        options: The controller's settings.
        integral_gain: The gain of integral action for torque drives, in 1/s.
        yields: Whether the law is compliant.

    Raises:
        ArmControlError: If the ``wrench`` setting is used without torque drives.
    """
    limits = limits_of(robot, options)
    if options.command_interface == EFFORT:
        gains = workable_gains(robot, dt, options)
        estimator = Estimator(robot, dt, options, gains, integral_gain, yields)
        if robot.passive.any():
            output: Output = UnderactuatedOutput(robot, dt, options)
        else:
            output = TorqueOutput(robot, dt, options, yields, limits)
        return Drives(robot, gains, limits, estimator, ForceControl(robot), output)
    if options.wrench and any(options.wrench):
        raise ArmControlError("the wrench setting needs torque drives; give a target a wrench")
    ideal = ideal_copy(robot)
    gains = workable_gains(ideal, dt, options)
    return Drives(
        ideal,
        gains,
        planned_for_servos(limits, dt),
        IdealArm(ideal, dt, options, gains, yields),
        Admittance(ideal, dt, yields),
        ServoOutput(ideal, robot, dt, options, limits),
        (TouchSpeedLimit(ideal, strongest_pull(ideal, options), dt),) if yields else (),
    )
