"""From a tree of links to the chain of rigid bodies that the kernels read.

Each movable joint from root to tip carries one body: every link that it alone moves, lumped. A
body's frame has the joint's axis as z. One further, massless record places the tip.
"""

from dataclasses import dataclass

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import frame_along, transform, transform_point
from arm_control.model.description import Description, Joint
from arm_control.model.kinematics import BODY


@dataclass(frozen=True)
class Mount:
    """Where a link sits: on a body (-1 is the base), at a fixed offset."""

    body: int
    offset: Array


def build_bodies(
    description: Description, joints: list[Joint], tip: str
) -> tuple[Records, dict[str, Mount]]:
    """Return the bodies and each link's mount. Joints off the chain are held."""
    index = {joint.name: i for i, joint in enumerate(joints)}
    bodies = np.zeros(len(joints) + 1, BODY)
    mounts = {description.root: Mount(-1, np.eye(4))}
    for joint in description.joints:
        parent = mounts[joint.parent]
        if joint.name not in index:
            mounts[joint.child] = Mount(parent.body, parent.offset @ joint.held_transform())
            continue
        along_axis = transform(frame_along(joint.axis))
        body = bodies[index[joint.name]]
        _place(body, parent.offset @ joint.origin @ along_axis)
        body["prismatic"] = joint.kind == "prismatic"
        for name in ("lower", "upper", "effort", "speed", "damping"):
            body[name] = getattr(joint, name)
        mounts[joint.child] = Mount(index[joint.name], along_axis.T)
    _place(bodies[-1], mounts[tip].offset)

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
