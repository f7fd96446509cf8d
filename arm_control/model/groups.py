"""This module defines a group, which is one arm of a robot: some joints and a tip."""

from collections.abc import Mapping

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import from_rotation_vector
from arm_control.model.chain import Mount, lineage
from arm_control.model.description import Joint
from arm_control.model.kinematics import FRAME, locate, of_joints
from arm_control.model.survey import Survey

# Two unit vectors are parallel if their scalar product is above this, which is within 2.6°.
PARALLEL = 0.999


class Group:
    """A group is a tip link and the joints that move it. Groups may share joints, as of a torso.

    Attributes:
        tip: The name of the tip link.
        joint_names: The names of its driven joints, in the robot's order.
        indices: The places of those joints in the robot's ``q``.
    """

    def __init__(
        self,
        tip: str,
        bodies: Records,
        mounts: Mapping[str, Mount],
        chain: tuple[Joint, ...],
        joint_names: list[str],
    ) -> None:
        self.tip = tip
        self.mount = mounts[tip]
        self._bodies = bodies
        own = lineage(bodies, self.mount.body)
        self.indices: list[int] = np.unique(bodies["driver"][own]).tolist()
        self.joint_names = [joint_names[i] for i in self.indices]
        lower, upper = of_joints(bodies, "lower"), of_joints(bodies, "upper")
        self.survey = Survey(lower, upper, bodies, own[0], self.tip_at)
        self.mounting = _mounting(bodies[own], mounts[chain[own[0]].parent].offset)
        """This rotation takes the root's z to the normal of the floor, wall or ceiling."""

    def tip_at(self, q: Array) -> tuple[Array, Array]:
        """Return the tip's (4, 4) pose and (6, n) Jacobian, at checked positions of all joints."""
        return pose_and_jacobian(self._bodies, q, self.mount)

    def __repr__(self) -> str:
        return f"<Group: {len(self.indices)} joints to {self.tip!r}>"


def pose_and_jacobian(bodies: Records, q: Array, mount: Mount) -> tuple[Array, Array]:
    """Return the (4, 4) pose and the (6, n) Jacobian of a mount, in the root link's frame."""
    J = np.zeros((6, len(q)))
    if mount.body < 0:
        return mount.offset.copy(), J
    pose = np.zeros((4, 4))
    offset = np.ascontiguousarray(mount.offset)
    locate(bodies, q, mount.body, offset, np.empty(len(bodies), FRAME), pose, J)
    return pose, J


def _mounting(arm: Records, base: Array) -> Array:
    """Return the least rotation that takes the root's z to the way in which an arm stands out.

    An arm whose first joint turns about its base link's z stands out along that axis, on the side
    where its second joint is. Any other arm is taken to be upright.

    Args:
        arm: The arm's bodies, from the base outwards.
        base: The (4, 4) pose of the link that carries the first joint.
    """
    first = arm[0]
    up = base[:3, 2]
    if first["slides"] or len(arm) < 2 or abs(up @ first["rotation"][:, 2]) < PARALLEL:
        return np.eye(3)
    second = first["offset"] + first["rotation"] @ arm[1]["offset"]
    if (second - base[:3, 3]) @ up < -1e-6:
        up = -up
    if abs(up[2]) > PARALLEL:
        return np.eye(3) if up[2] > 0 else np.diag([1.0, -1.0, -1.0])
    axis = np.cross([0.0, 0.0, 1.0], up)
    return from_rotation_vector(np.arccos(up[2]) * axis / np.linalg.norm(axis))
