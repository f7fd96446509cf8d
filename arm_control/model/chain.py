"""From a tree of links to the chain of rigid bodies that the kernels read.

Each movable joint from root to tip carries one body: every link that it alone moves, lumped. A
body's frame has the joint's axis as z. One further, massless record places the tip.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import frame_along, transform, transform_point
from arm_control.model.description import Description, Joint
from arm_control.model.kinematics import BODY


@dataclass(frozen=True)
class Mount:
    """Where a link sits: on a body (-1 is the base), at a fixed offset."""

    body: int
    offset: Array


class Payload(NamedTuple):
    """A mass on the last body, with its centre and its inertia there, in that body's frame."""

    mass: float
    centre: Array
    inertia: Array

    def equals(self, other: "Payload") -> bool:
        """Whether it is the same mass in the same place."""
        return (
            self.mass == other.mass
            and np.array_equal(self.inertia, other.inertia)
            and np.array_equal(self.centre, other.centre)
        )

    def add_to(self, bodies: Records, sign: float = 1.0) -> None:
        """Join it to some bodies, or with -1 take it off again."""
        add_mass(bodies[-2], sign * self.mass, self.centre, sign * self.inertia)


def driven_joints(description: Description, chain: list[Joint]) -> list[Joint]:
    """The joints that move a chain, each with the limits and damping of those that mimic it."""
    leaders = [description.leader(joint) for joint in chain]
    driven = {leader.name: leader for leader, _, _ in leaders}
    for joint, (leader, multiplier, offset) in zip(chain, leaders, strict=True):
        if joint is leader or not multiplier:
            continue
        old = _paced_by(joint, driven[leader.name], multiplier)
        low, high = _allowed_by(joint, old, multiplier, offset)
        driven[leader.name] = replace(
            old,
            kind="revolute"
            if old.kind == "continuous" and not _turns_whole(joint, multiplier)
            else old.kind,
            lower=low,
            upper=high,
            damping=old.damping + multiplier**2 * joint.damping,
        )
    _narrow_to_side_followers(description, chain, driven)
    return list(driven.values())


def _narrow_to_side_followers(
    description: Description, chain: list[Joint], driven: dict[str, Joint]
) -> None:
    """Narrow driven joints to the limits of their followers off the chain, such as a piston."""
    on_chain = {joint.name for joint in chain}
    for joint in description.joints:
        leader, multiplier, offset = following(description, joint)
        if joint.name in on_chain or joint is leader or leader.name not in driven or not multiplier:
            continue
        old = _paced_by(joint, driven[leader.name], multiplier)
        # ABB's files scale the leader's limits, and leave out the multiplier's sign.
        scaled = abs(multiplier) * np.array([leader.lower, leader.upper])
        if not np.allclose(scaled, [joint.lower, joint.upper], rtol=0.01):
            old = old.within(*_allowed_by(joint, old, multiplier, offset))
        driven[leader.name] = old


def _paced_by(follower: Joint, leader: Joint, multiplier: float) -> Joint:
    """Return a leader that keeps a follower within its speed, acceleration and jerk too."""
    names = ("speed", "acceleration", "jerk")
    return leader.capped(**{name: getattr(follower, name) / abs(multiplier) for name in names})


def _allowed_by(
    follower: Joint, leader: Joint, multiplier: float, offset: float
) -> tuple[float, float]:
    """Return the positions of a leader that keep it and a follower within their limits."""
    for ratio in (multiplier, -multiplier):  # Files often copy the leader's, whatever the sign.
        low, high = sorted((limit - offset) / ratio for limit in (follower.lower, follower.upper))
        if (low := max(low, leader.lower)) < (high := min(high, leader.upper)):
            return low, high
    raise ArmControlError(
        f"the limits of mimic joint {follower.name!r} leave {leader.name!r} no room to move; "
        "correct them, or its multiplier or offset"
    )


def _turns_whole(follower: Joint, multiplier: float) -> bool:
    """Whether a whole turn of its leader brings it back to where it was."""
    return follower.kind == "continuous" and multiplier.is_integer()


def following(description: Description, joint: Joint) -> tuple[Joint, float, float]:
    """`Description.leader`, for a joint off the chain, where a broken mimic tag does no harm."""
    try:
        return description.leader(joint)
    except ArmControlError:
        return joint, 1.0, 0.0


def held_position(description: Description, joint: Joint) -> float:
    """Where a joint off the chain stays."""
    leader, multiplier, offset = following(description, joint)
    return multiplier * leader.held_position + offset


def build_bodies(
    description: Description, joints: list[Joint], tip: str
) -> tuple[Records, dict[str, Mount]]:
    """Return the bodies of a chain, and each link's mount. Joints off the chain are held."""
    index = {joint.name: i for i, joint in enumerate(joints)}
    bodies, driven = np.zeros(len(joints) + 1, BODY), driven_joints(description, joints)
    for body, joint in zip(bodies, driven, strict=False):
        body["prismatic"] = joint.kind == "prismatic"
        for name in ("lower", "upper", "effort", "speed", "damping"):
            body[name] = getattr(joint, name)
    mounts = {description.root: Mount(-1, np.eye(4))}
    for joint in description.joints:
        parent = mounts[joint.parent]
        if joint.name not in index:
            held = joint.held_transform(held_position(description, joint))
            mounts[joint.child] = Mount(parent.body, parent.offset @ held)
            continue
        along_axis = transform(frame_along(joint.axis))
        body = bodies[index[joint.name]]
        _place(body, parent.offset @ joint.origin @ along_axis)
        leader, body["ratio"], body["shift"] = description.leader(joint)
        body["slides"] = joint.kind == "prismatic"
        body["driver"] = [j.name for j in driven].index(leader.name)
        mounts[joint.child] = Mount(index[joint.name], along_axis.T)
    _place(bodies[-1], mounts[tip].offset)
    bodies["driver"][-1] = len(driven)

    for name, link in description.links.items():
        mount = mounts[name]
        if mount.body >= 0:
            R = mount.offset[:3, :3]
            centre = transform_point(mount.offset, link.centre)
            add_mass(bodies[mount.body], link.mass, centre, R @ link.inertia @ R.T)
    return bodies, mounts


def add_mass(body: Records, mass: float, centre: Array, inertia: Array) -> None:
    """Join a mass to a body, by the parallel-axis theorem."""
    total = body["mass"] + mass
    share = mass / total if total else 0.0
    apart = centre - body["centre"]
    spread = (apart @ apart) * np.eye(3) - np.outer(apart, apart)
    body["inertia"] += inertia + body["mass"] * share * spread
    body["centre"] += share * apart
    body["mass"] = total


def _place(body: Records, pose: Array) -> None:
    body["rotation"], body["offset"] = pose[:3, :3], pose[:3, 3]
