"""This module turns a tree of links into the tree of rigid bodies that the kernels read.

Each movable joint from the root to a tip carries one body, which lumps together every link that no
later one of those joints moves. Those joints are called the chain, even where it forks towards
several tips. A body's frame has the joint's axis as z. One further, massless record places the tip,
or the first of several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import frame_along, transform, transform_point
from arm_control.model.description import MOVABLE, Description, Joint
from arm_control.model.kinematics import BODY


@dataclass(frozen=True)
class Mount:
    """A mount says on which body a link sits, and where."""

    body: int
    """This is the index of the body, or -1 for the base."""
    offset: Array
    """The offset is the link's fixed (4, 4) pose in the body's frame."""


class Payload(NamedTuple):
    """A payload is a mass on the last body.

    The mass is in kg, its centre in m, and its inertia about that centre in kg·m². Both are in the
    last body's frame.
    """

    mass: float
    centre: Array
    inertia: Array

    def equals(self, other: "Payload") -> bool:
        """Return whether another payload has exactly the same mass, centre and inertia."""
        return (
            self.mass == other.mass
            and np.array_equal(self.inertia, other.inertia)
            and np.array_equal(self.centre, other.centre)
        )

    def add_to(self, bodies: Records, sign: float = 1.0) -> None:
        """Add the payload to ``bodies`` in place, or remove it again if ``sign`` is -1."""
        add_mass(bodies[-2], sign * self.mass, self.centre, sign * self.inertia)


def driven_joints(description: Description, chain: list[Joint]) -> list[Joint]:
    """Return the joints that drive a chain, with the limits and damping of their mimic joints.

    Raises:
        ArmControlError: The limits of a mimic joint leave its leader no room to move.
    """
    leaders = [description.leader(joint) for joint in chain]
    driven = {leader.name: leader for leader, _, _ in leaders}
    for joint, (leader, multiplier, offset) in zip(chain, leaders, strict=True):
        if joint is leader or not multiplier:
            continue
        old = _with_follower_rates(joint, driven[leader.name], multiplier)
        low, high = _shared_range(joint, old, multiplier, offset)
        bounded = old.kind == "continuous" and not _is_periodic(joint, multiplier)
        driven[leader.name] = replace(
            old,
            kind="revolute" if bounded else old.kind,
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
        old = _with_follower_rates(joint, driven[leader.name], multiplier)
        # ABB's files scale the leader's limits, and leave out the multiplier's sign.
        scaled = abs(multiplier) * np.array([leader.lower, leader.upper])
        if not np.allclose(scaled, [joint.lower, joint.upper], rtol=0.01):
            old = old.within(*_shared_range(joint, old, multiplier, offset))
        driven[leader.name] = old


def _with_follower_rates(follower: Joint, leader: Joint, multiplier: float) -> Joint:
    """Return a leader that keeps a follower within its speed, acceleration and jerk too."""
    names = ("speed", "acceleration", "jerk")
    return leader.capped(**{name: getattr(follower, name) / abs(multiplier) for name in names})


def _shared_range(
    follower: Joint, leader: Joint, multiplier: float, offset: float
) -> tuple[float, float]:
    """Return the positions of a leader that keep it and a follower within their limits."""
    for ratio in (multiplier, -multiplier):  # Files often copy the leader's, whatever the sign.
        low, high = sorted((limit - offset) / ratio for limit in (follower.lower, follower.upper))
        low = max(low, leader.lower)
        high = min(high, leader.upper)
        if low < high:
            return low, high
    raise ArmControlError(
        f"the limits of mimic joint {follower.name!r} leave {leader.name!r} no room to move; "
        "correct them, or its multiplier or offset"
    )


def _is_periodic(follower: Joint, multiplier: float) -> bool:
    """Return whether a whole turn of the leader brings a follower back to where it was."""
    return follower.kind == "continuous" and multiplier.is_integer()


def following(description: Description, joint: Joint) -> tuple[Joint, float, float]:
    """Return a joint's leader, multiplier and offset, as `Description.leader` does.

    A joint with a broken mimic tag leads itself, since such a tag does no harm off the chain.
    """
    try:
        return description.leader(joint)
    except ArmControlError:
        return joint, 1.0, 0.0


def held_position(description: Description, joint: Joint) -> float:
    """Return the position at which a joint off the chain is held, in rad or m."""
    leader, multiplier, offset = following(description, joint)
    return multiplier * leader.held_position + offset


def undriven_joints(
    description: Description, driven: list[str]
) -> tuple[dict[str, float], dict[str, tuple[int, float, float]]]:
    """Sort the movable joints that are not among the ``driven`` ones.

    Returns:
        The position of each joint that is held, in rad or m, and for each joint that follows a
        driven one, that one's index, a multiplier and an offset. Both are by name.
    """
    held = {}
    followers = {}
    for joint in description.joints:
        if joint.kind in MOVABLE and joint.name not in driven:
            leader, multiplier, offset = following(description, joint)
            if leader.name in driven:
                followers[joint.name] = driven.index(leader.name), multiplier, offset
            else:
                held[joint.name] = held_position(description, joint)
    return held, followers


def lineage(bodies: Records, body: int) -> list[int]:
    """Return the indices of the bodies from the base out to ``body``, whose joints move it."""
    found = []
    while body >= 0:
        found.append(int(body))
        body = bodies["parent"][body]
    return found[::-1]


def joints_between(bodies: Records) -> NDArray[np.int64]:
    """Return how many joints lie between each two bodies. The base has the last row and column."""
    lines = [set(lineage(bodies, body)) for body in (*range(len(bodies) - 1), -1)]
    return np.array([[len(a ^ b) for b in lines] for a in lines])


def tip_records(mounts: Sequence[Mount], n: int) -> Records:
    """Return a massless `BODY` record at each mount, for a robot with ``n`` driven joints."""
    records = np.zeros(len(mounts), BODY)
    for record, mount in zip(records, mounts, strict=True):
        _place(record, mount.body, mount.offset)
    records["driver"] = n
    return records


def build_bodies(
    description: Description, joints: list[Joint], tip: str
) -> tuple[Records, dict[str, Mount]]:
    """Lump a robot's links into bodies. Joints off the chain are held still.

    Args:
        description: The tree of links and joints.
        joints: The movable joints from the root to the tips, parents first, mimic joints included.
        tip: The name of the tip link, or of the first of several.

    Returns:
        A `BODY` record for each joint and one for the tip, and each link's mount by name.
    """
    index = {joint.name: i for i, joint in enumerate(joints)}
    bodies = np.zeros(len(joints) + 1, BODY)
    driven = driven_joints(description, joints)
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
        _place(body, parent.body, parent.offset @ joint.origin @ along_axis)
        leader, body["ratio"], body["shift"] = description.leader(joint)
        body["slides"] = joint.kind == "prismatic"
        body["driver"] = [j.name for j in driven].index(leader.name)
        mounts[joint.child] = Mount(index[joint.name], along_axis.T)
    bodies[-1:] = tip_records([mounts[tip]], len(driven))

    for name, link in description.links.items():
        mount = mounts[name]
        if mount.body >= 0:
            R = mount.offset[:3, :3]
            centre = transform_point(mount.offset, link.centre)
            add_mass(bodies[mount.body], link.mass, centre, R @ link.inertia @ R.T)
    return bodies, mounts


def add_mass(body: Records, mass: float, centre: Array, inertia: Array) -> None:
    """Add a mass to a body in place, by the parallel-axis theorem.

    Args:
        body: One `BODY` record.
        mass: The mass, in kg.
        centre: Its centre in the body's frame, in m, shape (3,).
        inertia: Its inertia about that centre in the body's axes, in kg·m², shape (3, 3).
    """
    total = body["mass"] + mass
    share = mass / total if total else 0.0
    apart = centre - body["centre"]
    spread = (apart @ apart) * np.eye(3) - np.outer(apart, apart)
    body["inertia"] += inertia + body["mass"] * share * spread
    body["centre"] += share * apart
    body["mass"] = total


def _place(body: Records, parent: int, pose: Array) -> None:
    body["parent"] = parent
    body["rotation"] = pose[:3, :3]
    body["offset"] = pose[:3, 3]
