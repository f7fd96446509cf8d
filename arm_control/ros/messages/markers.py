"""This module builds the markers that RViz draws beside the robot."""

import textwrap
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from arm_control.geometry.scenes.obstacles import Mesh, Obstacle
from arm_control.geometry.scenes.outlines import drawn_size
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, transform
from arm_control.model.robot import Robot
from arm_control.planning.section import reachable_triangles, section_of
from arm_control.ros.messages.plain import point, pose

_GREEN = (0.2, 0.8, 0.4)
_RED = (0.95, 0.25, 0.2)
_AMBER = (1.0, 0.65, 0.1)
_SAND = (0.85, 0.62, 0.38)
_BLUE = (0.3, 0.6, 1.0)
_VIOLET = (0.63, 0.47, 0.9)
_WHITE = (1.0, 1.0, 1.0)


class Markers:
    """Builds markers in the root link's frame, which RViz can draw without transforms.

    Args:
        robot: The arm.
        margin: The scaled singular value below which the arm counts as singular.
    """

    def __init__(self, robot: Robot, margin: float) -> None:
        self._robot = robot
        self._size = robot.survey.size
        self._margin = margin
        self._carried = 0
        self._trail: deque[Point] = deque(maxlen=80)
        self._section = centre, normal, radius = section_of(robot)
        extent = [2.1 * radius, 2.1 * radius, 2e-4]
        place = transform(frame_along(normal), centre)
        self.workspace = self._marker("workspace", Marker.CYLINDER, place, extent, _WHITE, 0.04)
        """A disc in the arm's plane, which gives RViz's Publish Point tool a surface to hit."""

    @cached_property
    def reachable(self) -> Marker:
        """The marker for the part of the workspace disc that the tip can reach."""
        marker = self._marker("reachable", Marker.TRIANGLE_LIST, np.eye(4), [1] * 3, _BLUE, 1.0)
        triangles = reachable_triangles(self._robot, self._section) + 3e-4 * self._section.normal
        marker.points = list(map(point, triangles.reshape(-1, 3)))
        # RViz shades a triangle by the way it faces, unless its corners have colours of their own.
        marker.colors = [ColorRGBA(r=_BLUE[0], g=_BLUE[1], b=_BLUE[2], a=0.3)] * len(marker.points)
        marker.action = Marker.ADD if marker.points else Marker.DELETE
        return marker

    def target(self, position: list[float], reachable: bool) -> Marker:
        """Return a ball at the target, red if it is out of reach, or its removal if none is set."""
        colour = _GREEN if reachable else _RED
        place = transform(translation=position or (0, 0, 0))
        marker = self._marker("target", Marker.SPHERE, place, [0.06 * self._size] * 3, colour, 0.6)
        marker.action = Marker.ADD if position else Marker.DELETE
        return marker

    def trail(self, tip: Array) -> Marker:
        """Add the tip's position, in m, to its trail, and return the trail's marker."""
        self._trail.extend([point(tip)] * (1 if self._trail else 2))
        width = [0.008 * self._size, 0.0, 0.0]
        marker = self._marker("trail", Marker.LINE_STRIP, np.eye(4), width, _AMBER, 0.9)
        marker.points = list(self._trail)
        return marker

    def ellipsoid(self, tip: Array, J: Array) -> Marker:
        """Return the manipulability ellipsoid: the tip's velocities for unit joint speeds.

        Args:
            tip: The tip's position, in m in the root link's frame, shape (3,).
            J: The tip's Jacobian, shape (6, n).

        Returns:
            A marker that is blue, and turns red near a singularity.
        """
        survey = self._robot.survey
        axes, values, _ = np.linalg.svd(survey.scaled(J)[:3])
        lengths = 0.35 * self._size * np.maximum(np.pad(values, (0, 3 - len(values))), 0.005)
        freedom = np.clip((survey.mobility(J) / self._margin - 1) / 2, 0, 1)
        colour = np.add(_RED, freedom * np.subtract(_BLUE, _RED))
        place = transform(axes * np.sign(np.linalg.det(axes)), tip)
        return self._marker("manipulability", Marker.SPHERE, place, lengths, colour, 0.35)

    def label(self, text: str) -> Marker:
        """Return a marker that shows the controller's status above the arm."""
        centre, normal, radius = self._section
        up = np.array([0.0, 0, 1]) if abs(normal[2]) < 0.9 else np.array([0.0, 1, 0])
        place = transform(translation=centre + 1.17 * radius * up)
        height = [0.025 * radius, 0.0, 0.07 * radius]  # The scale's x is the width of a space.
        marker = self._marker("status", Marker.TEXT_VIEW_FACING, place, height, _WHITE, 1.0)
        marker.text = "\n".join(textwrap.fill(line, 64) for line in text.splitlines())
        return marker

    def obstacles(self, scene: Scene, shown: int) -> list[Marker]:
        """Return a marker for each obstacle, and removals for the rest of the ``shown`` before."""
        standing = [obstacle for obstacle in scene if obstacle is not scene.held]
        return self._solids("obstacles", standing, shown, _SAND)

    def carried(self, shapes: list[Obstacle]) -> list[Marker]:
        """Return a marker for each shape that the arm carries, and removals for those gone."""
        shown, self._carried = self._carried, len(shapes)
        return self._solids("carried", shapes, shown, _VIOLET)

    def _solids(self, name: str, shapes: list[Obstacle], shown: int, colour: Any) -> list[Marker]:
        kinds = {"box": Marker.CUBE, "sphere": Marker.SPHERE, "cylinder": Marker.CYLINDER}
        markers = []
        for number, shape in enumerate(shapes):
            kind = kinds.get(shape.shape, Marker.TRIANGLE_LIST)
            marker = self._marker(name, kind, *drawn_size(shape, self._size), colour, 0.9)
            markers.append(marker)
            marker.id = number
            if isinstance(shape, Mesh):
                marker.points = list(map(point, shape.vertices[shape.triangles.ravel()]))
        return markers + [
            Marker(ns=name, id=k, action=Marker.DELETE) for k in range(len(shapes), shown)
        ]

    def _marker(
        self, name: str, kind: int, place: Array, scale: Any, colour: Any, alpha: float
    ) -> Marker:
        x, y, z = map(float, scale)
        r, g, b = map(float, colour)
        marker = Marker(ns=name, type=kind, pose=pose(place), scale=Vector3(x=x, y=y, z=z))
        marker.color = ColorRGBA(r=r, g=g, b=b, a=alpha)
        marker.header.frame_id = self._robot.root
        return marker
