"""This module fits a calibration that measured a jaw as a joint to the arm without that joint."""

from dataclasses import replace

from arm_control.maths.transforms import invert, transform_point
from arm_control.model.calibration.file import DRIVE_FIELDS, Calibration
from arm_control.model.chain import Payload
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of


def with_jaw_in_hand(calibration: Calibration, robot: Robot) -> Calibration:
    """Return a calibration in which the mass of the robot's jaw, if it lists one, is the hand's.

    Raises:
        ArmControlError: The calibration lists the jaw, but does not fit the robot otherwise.
    """
    robot = bare_of(robot)
    extra = list(calibration.joints.keys() - set(robot.joint_names))
    if len(extra) != 1 or not (gripper := robot.shapes.gripper) or gripper.joints != extra:
        return calibration
    (jaw,) = (joint for joint in robot.description.joints if joint.name == extra[0])
    longer = calibration.applied_to(Robot(robot.description, jaw.child))
    bodies = robot.bodies.copy()
    for field in ("mass", "centre", "inertia", *DRIVE_FIELDS.values()):
        bodies[field][:-1] = longer.bodies[field][: len(bodies) - 1]
    own = longer.bodies[-2]
    pose = robot.mounts[jaw.child].offset @ invert(longer.mounts[jaw.child].offset)
    R = pose[:3, :3]
    centre = transform_point(pose, own["centre"])
    Payload(own["mass"], centre, R @ own["inertia"] @ R.T).add_to(bodies)
    return replace(Calibration.of(robot, bodies), source=calibration.source)
