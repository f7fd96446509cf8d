"""This module defines a target, which says where the arm should go."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.frames import as_pose, is_pose, work_frame
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import from_quaternion, to_quaternion, transform_point
from arm_control.model.robot import Robot

FARTHEST = 1e9
"""No number in a target may be larger than this."""


class Target:
    """A target is a point or a pose for the tip, or positions for the joints.

    Args:
        position: The tip's position [x, y, z] in ``frame``, in m. A (4, 4) pose may stand for both
            the position and the orientation.
        orientation: The tip's orientation in that frame, as a quaternion [x, y, z, w]. It is
            normalised.
        joints: A position for every joint, or a mapping from some joints' names to positions, in
            rad or m. Give this in place of a position and an orientation.
        velocity: The velocity of a target that moves, in SI units. It has three numbers for a
            position, six for a pose with the linear ones first, or one for each joint.
        acceleration: The target's acceleration, in the same form.
        wrench: What the tip is to exert on its surroundings, in the frame's axes: a force in N,
            or a force and then a torque in N·m. Along the force, the tip approaches slowly and
            presses.
        frame: The frame that all of those are given in: a (4, 4) pose in the root link's frame,
            ``"root"``, ``"tip"``, or the name of a link or of a frame in TF. By default it is the
            root link's. A frame that moves is taken where it is as the target is used.

    Raises:
        ArmControlError: The target is for both the tip and the joints or for neither, a value is
            malformed, or joint positions have a frame.
    """

    def __init__(
        self,
        position: ArrayLike | None = None,
        orientation: ArrayLike | None = None,
        joints: ArrayLike | Mapping[str, float] | None = None,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
        wrench: ArrayLike | None = None,
        frame: ArrayLike | str | None = None,
    ) -> None:
        if position is not None and orientation is None and is_pose(position):
            pose = as_pose(position, "a target's pose")
            position, orientation = pose[:3, 3], to_quaternion(pose[:3, :3])
        if (joints is None) == (position is None and orientation is None):
            raise ArmControlError("a target needs either a position and/or orientation, or joints")
        named = joints if joints is not None and isinstance(joints, Mapping) else None
        self.names = None if named is None else tuple(named)
        """``joints`` is for the joints of these names. This is None if no names were given."""
        values: Any = joints if named is None else list(named.values())
        self.position = _vector(position, "position", 3)
        self.orientation = None if orientation is None else _unit_quaternion(orientation)
        self.joints = _vector(values, "joints", None)
        if self.joints is not None and not len(self.joints):
            raise ArmControlError("a joint target needs at least one joint")
        if self.joints is not None:
            size = len(self.joints)
        elif orientation is None:
            size = 3
        else:
            size = 6
        self.velocity = _vector(velocity, "velocity", size)
        self.acceleration = _vector(acceleration, "acceleration", size)
        self.wrench = None if wrench is None else _wrench(wrench)
        if self.wrench is not None and self.joints is not None:
            raise ArmControlError("a wrench goes with a position or a pose, and not with joints")
        self.frame: str | None = None
        """This is the name of the frame, until `placed`. With None all is in the root link's."""
        if frame is not None and self.joints is not None:
            raise ArmControlError("a frame goes with a position or a pose, and not with joints")
        if isinstance(frame, str):
            self.frame = None if frame == "root" else frame
        elif frame is not None:
            self._transform(as_pose(frame, "frame"))

    def placed(self, frame: Array) -> "Target":
        """Return the target in the root link's frame, given the (4, 4) pose of its own frame."""
        other = copy.copy(self)
        other.frame = None
        other._transform(frame)
        return other

    def joint_indices(self, robot: Robot) -> list[int]:
        """Return the indices of the robot's driven joints that a joint target is for."""
        return list(range(robot.n)) if self.names is None else indices_of(robot, self.names)

    def joint_positions(self, robot: Robot, others: Array, present: Array | None = None) -> Array:
        """Return a joint target as checked positions for the whole arm, shape (n,).

        Args:
            robot: The robot.
            others: The positions for the joints that the target omits, shape (n,).
            present: Where the arm is now. Continuous joints turn the short way from there, and a
                joint that is past a limit may stay as far out.

        Raises:
            ArmControlError: The target is outside the limits, or is not for this robot's joints.
        """
        if self.names is None and present is not None:  # No joint is omitted.
            q = robot.nearest_turn(robot.check(self.joints, "joints"), present)  # type: ignore[arg-type]
            return robot.check_positions(q, "target", present)
        others = np.clip(others, robot.lower, robot.upper)
        q = self.unchecked_positions(robot, others, others if present is None else present)
        return robot.check_positions(q, "target", present)

    def unchecked_positions(self, robot: Robot, others: Array, present: Array) -> Array:
        """Return what `joint_positions` does, but without checking the limits."""
        assert self.joints is not None
        q = others.copy()
        indices = self.joint_indices(robot)
        q[indices] = as_array(self.joints[columns_of(robot, self.names)], "joints", len(indices))
        q[indices] = robot.nearest_turn(q, present)[indices]
        return q

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Target) and self._given() == other._given()

    def __hash__(self) -> int:
        return hash(tuple(self._given().items()))

    def __repr__(self) -> str:
        return f"Target({', '.join(f'{name}={value}' for name, value in self._given().items())})"

    def _transform(self, frame: Array) -> None:
        """Take the values of a new target from a frame, a (4, 4) pose, to the root link's."""
        R = frame[:3, :3]
        if self.position is not None:
            self.position = _vector(transform_point(frame, self.position), "position", 3)
        if self.orientation is not None:
            turned = R @ from_quaternion(self.orientation)
            self.orientation = _unit_quaternion(to_quaternion(turned))
        for name in ("velocity", "acceleration", "wrench"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, _vector((value.reshape(-1, 3) @ R.T).ravel(), name, None))

    def _given(self) -> dict[str, tuple[object, ...] | str]:
        """Return the fields that were given, as tuples that can be compared and hashed."""
        return {
            name: value if isinstance(value, tuple | str) else tuple(value.tolist())
            for name, value in vars(self).items()
            if value is not None
        }


def as_target(
    value: Target | ArrayLike, robot: Robot | None = None, q: ArrayLike | None = None
) -> Target:
    """Return a `Target`, a bare point or a bare (4, 4) pose as a target in the root link's frame.

    Args:
        value: The target.
        robot: The robot, which a target needs if it names its frame.
        q: The joint positions, which that frame needs if it moves with the arm.

    Raises:
        ArmControlError: The value is malformed, or its frame cannot be found.
    """
    target = value if isinstance(value, Target) else Target(position=value)
    if target.frame is None:
        return target
    if robot is None:
        raise ArmControlError(
            f"frame {target.frame!r} cannot be found by its name here; give its (4, 4) pose"
        )
    return target.placed(work_frame(robot, target.frame, None if q is None else robot.check(q)))


def listed(given: Any) -> list[Any]:
    """Return a sequence of targets, points or poses as a list, and a single one in a list."""
    single = not isinstance(given, Sequence | np.ndarray) or is_pose(given)
    return [given] if single or any(map(np.isscalar, given)) else list(given)


def indices_of(robot: Robot, names: tuple[str, ...]) -> list[int]:
    """Return the indices of named joints among the driven ones, skipping the robot's other joints.

    Raises:
        ArmControlError: A name is unknown or repeated, or none is of a driven joint.
    """
    chain = robot.joint_names
    for name in names:
        if name not in chain and all(joint.name != name for joint in robot.description.joints):
            raise unknown("joint", name, chain)
        if names.count(name) > 1:
            raise ArmControlError(f"joint {name!r} is named twice")
    if names and not set(names) & set(chain):
        raise ArmControlError(
            f"none of {', '.join(names)} is controlled; valid: {', '.join(chain)}"
        )
    return [chain.index(name) for name in names if name in chain]


def columns_of(robot: Robot, names: tuple[str, ...] | None) -> list[int] | slice:
    """Return the indices in ``names`` of the joints that `indices_of` keeps, or all for None."""
    chain = robot.joint_names
    return slice(None) if names is None else [k for k, name in enumerate(names) if name in chain]


def _vector(value: ArrayLike | None, name: str, size: int | None) -> Array | None:
    """Return a value as a checked, read-only vector, or None for None."""
    if value is None:
        return None
    vector = as_array(value, f"target {name}", size)
    if max(map(abs, vector.tolist()), default=0.0) > FARTHEST:
        raise ArmControlError(f"target {name} must be smaller than {FARTHEST:g}, got {vector}")
    vector.setflags(write=False)
    return vector


def _wrench(value: ArrayLike) -> Array | None:
    """Return a wrench as six numbers, or None if it is all zeros."""
    given = as_array(value, "target wrench", None)
    if len(given) not in (3, 6) or np.abs(given).max() > 1e6:
        raise ArmControlError("target wrench must be three or six numbers, smaller than 1e+06")
    return _vector(np.pad(given, (0, 6 - len(given))), "wrench", 6) if given.any() else None


def _unit_quaternion(value: ArrayLike) -> Array | None:
    """Normalise, and choose one of q and -q, so that both are the same target."""
    quaternion = as_array(value, "target orientation", 4)
    largest = quaternion[np.argmax(np.abs(quaternion))]
    if abs(largest) < 1e-9:
        raise ArmControlError("target orientation is all zeros; give a quaternion [x, y, z, w]")
    quaternion /= largest
    return _vector(quaternion / np.linalg.norm(quaternion), "orientation", 4)
