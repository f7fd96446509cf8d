"""This module defines a tool: a tip, shapes and a mass that the robot's URDF lacks."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.scenes.obstacles import Box, Mesh, Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.shapes import Shapes
from arm_control.maths.arrays import Array, as_array, frozen
from arm_control.maths.transforms import transform_point
from arm_control.model.robot import Robot
from arm_control.model.tooled import TooledRobot, bare_of, require_tool_borne
from arm_control.settings.kinds import FLAG, between

# No arm's tool is longer than this, in m, but one that is given in millimetres is.
_LONGEST = 5.0
_METRES_CURE = "give lengths in metres"
_SCALE_CURE = f"{_METRES_CURE}, or in a tool's file give a mesh in millimetres scale: 0.001"
# Poses that have been through a quaternion and back differ by less than this.
_ROUNDING = 1e-9


class Tool:
    """A tool is fixed to a robot's tip, and its own tip then takes the place of that one.

    Everything is given in the frame of the robot's own tip. Put a tool on an arm with
    `Arm.set_tool`, or on a model with `mounted_on`.

    Args:
        tip: The position [x, y, z] of the tool's tip, in m.
        orientation: The orientation of the tool's tip, as a quaternion [x, y, z, w]. By default it
            has the axes of the robot's tip.
        shapes: Each `Box`, `Sphere`, `Cylinder` or `Mesh` that is to be kept from collisions.
        mass: The tool's mass, in kg. It is spread evenly through the shapes.
        suction: Whether `Arm.grasp` holds the loose object that the tip touches.
        centre: The centre of mass [x, y, z], in m. By default it is that of the shapes, or with no
            shapes halfway to the tool's tip.

    Raises:
        ArmControlError: A value is malformed or out of range, or a shape has a mass of its own.
    """

    def __init__(
        self,
        tip: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        shapes: Iterable[Obstacle] = (),
        mass: float = 0.0,
        suction: bool = False,
        *,
        centre: ArrayLike | None = None,
    ) -> None:
        self.tip = frozen(_nearby(tip, "tip"))
        with blaming("orientation"):
            self.pose = Box([1, 1, 1], self.tip, orientation).pose
            """This is the (4, 4) pose of the tool's tip in the frame of the robot's own."""
        self.shapes = Scene([shapes] if isinstance(shapes, Obstacle) else shapes).obstacles
        for shape in self.shapes:
            if shape.moves:
                raise ArmControlError(f"a tool's {shape.shape} takes no velocity of its own")
            if shape.mass or shape.frame:
                raise ArmControlError(
                    f"a tool's {shape.shape} takes no mass and no frame of its own; give the tool "
                    "its mass"
                )
            cure = _SCALE_CURE if isinstance(shape, Mesh) else _METRES_CURE
            _nearby(np.abs(shape.position) + _extents(shape) / 2, f"a tool's {shape.shape}", cure)
        self.mass = between(0, 1e4).check("mass", mass)
        self.suction = FLAG.check("suction", suction)
        middle, self.inertia = _mass_distribution(self.shapes, self.mass, self.tip / 2)
        """The inertia is about the centre of mass, in kg·m², shape (3, 3)."""
        self.centre = frozen(middle if centre is None else _nearby(centre, "centre"))

    def mounted_on(self, robot: Robot) -> Robot:
        """Return a copy of a robot that carries this tool, in place of any other.

        The copy has the tool's tip as its tip, and the tool's shapes and mass. It keeps the robot's
        limits and calibration.

        Raises:
            ArmControlError: In most poses, the robot's drives could not hold the tool up.
        """
        tooled = TooledRobot(bare_of(robot), self, _TooledShapes)
        require_tool_borne(tooled)
        return tooled

    def __eq__(self, other: object) -> bool:
        if other is self:
            return True
        if not isinstance(other, Tool) or self._kinds() != other._kinds():
            return False
        pairs = zip(self._numbers(), other._numbers(), strict=True)
        return all(a.shape == b.shape and np.allclose(a, b, 0, _ROUNDING) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(self._kinds())

    def __repr__(self) -> str:
        kind = "suction Tool" if self.suction else "Tool"
        return f"<{kind} of {self.mass:g} kg, with its tip at {self.tip.tolist()}>"

    def _kinds(self) -> tuple[object, ...]:
        """Return what two equal tools have exactly alike."""
        return self.mass, self.suction, *((shape.shape, shape.size) for shape in self.shapes)

    def _numbers(self) -> list[Array]:
        """Return what two equal tools have alike but for rounding."""
        meshes = [each.vertices[each.triangles] for each in self.shapes if isinstance(each, Mesh)]
        return [self.pose, self.centre, *(shape.pose for shape in self.shapes), *meshes]


class _TooledShapes(Shapes):
    """The shapes of a robot and its tool. The tool's pairs are chosen as a link's are."""

    def __init__(self, robot: Robot) -> None:
        bare = bare_of(robot).shapes
        super().__init__(robot, bare.disabled)
        # Fitting spheres to the links again would take seconds.
        self._own = replace(self._own, fitted=bare._own.fitted)

    @cached_property
    def gripper(self) -> Gripper | None:
        """The gripper is the bare robot's, since a tool is no finger."""
        return bare_of(self.robot).shapes.gripper

    def _read(self) -> list[Any]:
        robot = self.robot
        assert isinstance(robot, TooledRobot)
        flange = robot.mounts[robot.bare.tip]
        placed = (shape.moved(flange.offset @ shape.pose) for shape in robot.tool.shapes)
        pieces = [piece for shape in placed for piece in shape.pieces(robot.tip, moving=True)]
        return [*super()._read(), *((p._replace(body=flange.body), -1, False) for p in pieces)]


def tool_of(robot: Robot) -> Tool | None:
    """Return the tool that a robot carries, or None."""
    return robot.tool if isinstance(robot, TooledRobot) else None


def with_tool(robot: Robot, tool: Tool | None) -> Robot:
    """Return a robot with a tool, or with None bare. It is the same robot if nothing changes."""
    if tool == tool_of(robot):
        return robot
    return tool.mounted_on(robot) if tool else bare_of(robot)


def _nearby(point: ArrayLike, name: str, cure: str = _METRES_CURE) -> Array:
    """Return a checked point of a tool, in m."""
    place = as_array(point, name, 3)
    if (farthest := np.abs(place).max()) > _LONGEST:
        raise ArmControlError(
            f"{name} reaches {farthest:g} m from the robot's tip, and the most is {_LONGEST:g} m; "
            f"{cure}"
        )
    return place


def _extents(shape: Obstacle) -> Array:
    """Return the edges of a shape's bounding box in its own axes, in m."""
    if isinstance(shape, Mesh):
        return np.asarray(np.ptp(shape.vertices, axis=0))
    if shape.shape == "box":
        return np.array(shape.size)
    width = 2 * shape.size[0]
    return np.array([width, width, shape.size[1] if shape.shape == "cylinder" else width])


def _mass_distribution(
    shapes: tuple[Obstacle, ...], mass: float, otherwise: Array
) -> tuple[Array, Array]:
    """Return the centre of mass of evenly solid shapes, and their inertia about it.

    A mesh counts as its bounding box. With no volume, the mass is a point at ``otherwise``.
    """
    filled = {"sphere": math.pi / 6, "cylinder": math.pi / 4}
    volumes = np.array([_extents(each).prod() * filled.get(each.shape, 1.0) for each in shapes])
    if not volumes.sum():
        return otherwise, np.zeros((3, 3))
    shares = volumes / volumes.sum()
    centres = np.zeros((len(shapes), 3))
    inertia = np.zeros((3, 3))
    for k, shape in enumerate(map(copy.copy, shapes)):
        shape.mass = mass * shares[k]
        own_centre, moments = shape.inertia()
        centres[k] = transform_point(shape.pose, own_centre)
        inertia += shape.pose[:3, :3] * moments @ shape.pose[:3, :3].T
    centre = shares @ centres
    spread = mass * (centres - centre).T * shares @ (centres - centre)
    return centre, inertia + np.trace(spread) * np.eye(3) - spread
