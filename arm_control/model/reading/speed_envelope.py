"""This module obeys speed limits that depend on a joint's position, as Franka's URDFs give them.

At a distance d from a position limit, the speed towards it may be at most √(2·a·d) − c, where a is
the tag's ``deceleration_limit`` and c its ``velocity_offset``. A motion that brakes by at most k·a,
and stops a margin m short of the limit, has a speed of at most √(2·k·a·(d − m)). By the
Cauchy–Schwarz inequality, that is within the envelope for every d if m = c² / (2·a·(1 − k)).
"""

from typing import Any

from arm_control.errors import ArmControlError
from arm_control.model.description import Joint
from arm_control.model.reading.values import magnitude, number

# This is k. It leaves an FR3 about the range that its older URDF, without the tag, gave it.
_BRAKING_SHARE = 0.75


def within_speed_envelope(joint: Joint, tag: Any) -> Joint:
    """Return a joint with the range and the acceleration that keep it within its envelope.

    Args:
        joint: The joint, with its other limits.
        tag: Its ``<position_based_velocity_limits>`` element, or None if it has none.

    Raises:
        ArmControlError: The tag is malformed, or leaves the joint no room to move.
    """
    if tag is None:
        return joint
    if not tag.get("deceleration_limit"):
        raise ArmControlError(f"<{tag.tag}> on {tag.place} needs a deceleration_limit")
    deceleration = magnitude(tag, "deceleration_limit")
    offset = number(tag, "velocity_offset", signed=False)
    margin = offset**2 / (2 * deceleration * (1 - _BRAKING_SHARE))
    narrowed = joint.within(joint.lower + margin, joint.upper - margin)
    return narrowed.capped(acceleration=_BRAKING_SHARE * deceleration)
