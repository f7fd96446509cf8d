"""This module builds the model of the true simulated arm: the URDF, changed by the settings."""

import numpy as np

from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import TYPICAL_ROTOR
from arm_control.settings.vocabulary import DefaultFloat, PlantOptions

_DRIVES = {"rotor_inertia": "armature", "joint_friction": "friction", "joint_damping": "damping"}


def with_typical_values(robot: Robot, options: PlantOptions) -> PlantOptions:
    """Return the options, with typical values for those that ``plant:=realistic`` leaves unset.

    The values lie between those published for a Panda and a UR5, in proportion to the strength of
    each of the robot's drives. The options of an ideal plant are returned unchanged.
    """
    if options.plant == "ideal":
        return options
    geared = robot.strength * ~robot.passive  # A passive joint has no motor and no gearbox.
    units = robot.survey.units
    own_damping = of_joints(robot.uncalibrated().bodies, "damping")
    typical = {
        "rotor_inertia": TYPICAL_ROTOR * geared / units,
        "joint_friction": 0.03 * geared,
        "joint_damping": np.maximum(0.04 * geared / units, own_damping),
        "encoder_resolution": 2 * np.pi / 2**18 * units,
        "velocity_noise": 0.001,
        "sensor_delay": 0.002,
    }
    unset = [name for name in typical if isinstance(getattr(options, name), DefaultFloat | None)]
    return options.changed({name: typical[name] for name in unset})


def actual_robot(robot: Robot, options: PlantOptions) -> Robot:
    """Build the model of the arm that is really simulated.

    Args:
        robot: The controller's model. Its calibration, if any, supplies what the options do not.
        options: The plant's settings, which describe the arm relative to its URDF.

    Returns:
        The robot with the plant's masses, payload, rotor inertias and friction.
    """
    options = with_typical_values(robot, options)
    reweighed = options.payload or options.mass_scale != 1 or options.plant != "ideal"
    source = robot.uncalibrated() if reweighed else robot
    bodies = source.loaded(options.payload, options.mass_scale).bodies.copy()
    for name, field in _DRIVES.items():
        given = getattr(options, name)
        values = robot.each(given, name) if given else of_joints(robot.bodies, field)
        of_joints(bodies, field)[:] = values
    return robot.with_bodies(bodies)
