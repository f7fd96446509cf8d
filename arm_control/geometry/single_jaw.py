"""This module tells a single jaw from an arm's last joint, which a URDF's tree does not.

To take a wrist for a jaw would cost the arm a joint, so every doubt is settled for the wrist.
"""

import math

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.guessing import with_guessed_inertias
from arm_control.geometry.jaws import Jaws
from arm_control.geometry.links import pieces_of
from arm_control.geometry.pads import Finger, Mechanism
from arm_control.geometry.stroke import LONGEST_SLIDE, LONGEST_TURN, find_stroke
from arm_control.maths.transforms import invert
from arm_control.model.description import Description, Joint, Tips
from arm_control.model.robot import Robot


def tip_before_jaw(description: Description, tip: Tips) -> Tips:
    """Return ``tip``, or the hand if no tip is given and the last joint closes a jaw on it."""
    if tip not in (None, "") or not (joint := description.last_joint()):
        return tip
    try:
        is_jaw = _may_be_jaw(description, joint) and _closes_on_a_finger(description, joint)
    except ArmControlError:  # There is no stroke, or a fault that loading the robot will report.
        return tip
    return joint.parent if is_jaw else tip


def _may_be_jaw(description: Description, joint: Joint) -> bool:
    """Rule out most wrists without reading a mesh: they turn far, or about the arm's own line."""
    arm = description.chain(joint.parent)
    if joint.mimics or len(arm) < 2:
        return False
    if joint.kind == "prismatic":
        return joint.upper - joint.lower < LONGEST_SLIDE
    pose = np.eye(4)
    for each in reversed(description.path_to(joint.child)):
        if each is arm[-1]:
            break
        pose = each.origin @ pose
    behind = invert(pose)[:3, 3]
    rolls = abs(behind @ joint.axis) > math.cos(math.pi / 6) * np.linalg.norm(behind)
    return joint.upper - joint.lower < LONGEST_TURN and not rolls


def _closes_on_a_finger(description: Description, joint: Joint) -> bool:
    """Return whether the stroke that a joint has against the link before it is a gripper's.

    Raises:
        ArmControlError: The joint has no such stroke.
    """
    robot = Robot(with_guessed_inertias(description), joint.parent)
    last = len(robot.chain) - 1
    pieces = [
        piece
        for name, link in description.links.items()
        if robot.mounts[name].body == last
        for shape in link.collisions or link.visuals
        for piece in pieces_of(name, last, robot.mounts[name].offset, shape)[0]
    ]
    jaws, (finger,) = find_stroke(Mechanism(robot, pieces))
    return _is_slender(jaws, finger) and _points_away_from_the_arm(jaws, finger)


def _is_slender(jaws: Jaws, finger: Finger) -> bool:
    """Return whether a finger is long for its thickness and its stroke, as no quill or slide is."""
    opening = jaws.centres(0.05)[0] - jaws.centres(0)[0]
    corners = jaws.pads[0].corners(jaws.shifts(0)[0])
    thickness = np.ptp(corners @ opening) / np.linalg.norm(opening)
    return bool(thickness < finger.length / 2 and jaws.gap(1) < 2 * finger.length)


def _points_away_from_the_arm(jaws: Jaws, finger: Finger) -> bool:
    """Return whether a closed finger points away from both of the two joints before it.

    A link that folds back on the forearm points at one of them, even if the other is at its hinge.
    """
    robot = jaws.mechanism.robot
    hand, before = robot.chain[-1], robot.chain[-2]
    q = np.array([each.held_position for each in robot.joints])
    to_body = robot.mounts[hand.child].offset @ invert(robot.link_pose(q, hand.child))
    origins = np.array([(to_body @ robot.link_pose(q, j.child))[:3, 3] for j in (hand, before)])
    outward = jaws.shifts(0)[0][:3, :3] @ finger.pad.planes[0, :3]
    return bool(np.all((jaws.centres(0)[0] - origins) @ outward > finger.length / 2))
