"""The three-dimensional part of the page. No node is named by a user's text."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.links import sticks
from arm_control.geometry.scenes.outlines import outline, unit_mesh
from arm_control.geometry.scenes.scene import EMPTY, FLOOR, Scene, Sphere
from arm_control.geometry.solids.mesh_files import read_mesh
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, to_quaternion
from arm_control.model.description import Visual
from arm_control.model.robot import Robot

GREEN, RED, AMBER, BLUE = (50, 205, 110), (240, 65, 50), (255, 165, 25), (80, 150, 255)
_TEAL = 40, 190, 190
_SAND, _SLATE, _SILVER = (215, 158, 97), (70, 76, 88), (0.8, 0.82, 0.86)


class Stage:
    """The arm, its target, trail and plan, the obstacles, and the force on the tip."""

    def __init__(self, server: Any, robot: Robot) -> None:
        self._scene, self._robot, size = server.scene, robot, robot.survey.size
        self._links: dict[str, Any] = {}
        for number, (link, vertices, triangles, colour) in enumerate(_looks(robot)):
            if link not in self._links:
                self._links[link] = self._scene.add_frame(f"/arm/{number}", show_axes=False)
            self._scene.add_mesh_simple(
                f"{self._links[link].name}/{number}", vertices, triangles,
                color=tuple(int(255 * min(max(c, 0), 1)) for c in colour[:3]),
                flat_shading=True, side="double",
            )  # fmt: skip
        self._target = self._scene.add_icosphere(
            "/target", 0.035 * size, GREEN, opacity=0.7, visible=False, cast_shadow=False
        )
        self._lines = {
            name: self._scene.add_line_segments(
                f"/{name}", np.zeros((1, 2, 3)), colour, thickness=width * size, visible=False
            )
            for name, colour, width in (
                ("trail", AMBER, 0.006), ("plan", BLUE, 0.008), ("force", RED, 0.015),
            )
        }  # fmt: skip
        self._obstacles: dict[int, tuple[Any, Array]] = {}
        self.gripper = robot.shapes.gripper if robot.held_joints else None
        self._q, self._shown = robot.home, EMPTY
        self._made, self.trail = 0, deque[Array](maxlen=90)
        self._aim_camera(server.initial_camera)

    def show_arm(
        self, q: Array, plan: Array | None, force: Array | None, width: float | None = None
    ) -> None:
        """``plan`` is points for the tip, and ``force`` what the world exerts on it."""
        shifts = self.gripper.shifts(width) if self.gripper and width is not None else {}
        self._q = q
        for link, frame in self._links.items():
            pose, mount = self._robot.link_pose(q, link), self._robot.mounts[link].offset
            _put(frame, pose @ invert(mount) @ shifts[link] @ mount if link in shifts else pose)
        self.trail.append(tip := self._robot.tip_pose(q)[:3, 3])
        self._line("trail", np.array(self.trail))
        self._line("plan", plan)
        newtons = 0.0 if force is None else float(np.linalg.norm(force))
        if force is not None and newtons > 1:
            length = self._robot.survey.size * min(0.02, 0.6 / newtons)
            self._line("force", np.array([tip, tip + length * force]))
        else:
            self._line("force", None)

    def show_target(self, position: list[float], good: bool) -> None:
        """Red if the arm cannot get there. An empty position hides it."""
        self._target.visible, self._target.color = bool(position), GREEN if good else RED
        if position:
            self._target.position = position

    def show_scene(self, scene: Scene) -> None:
        """Only what has changed is sent."""
        if scene is self._shown:
            return
        self._shown, present = scene, {each.identity: each for each in scene}
        for gone in self._obstacles.keys() - present.keys():
            self._obstacles.pop(gone)[0].remove()
        for identity, each in present.items():
            if identity not in self._obstacles:
                self._made += 1
                colour = _SLATE if each.name == FLOOR else _TEAL if each.mass else _SAND
                mesh = self._scene.add_mesh_simple(
                    f"/obstacles/{self._made}", *outline(each, self._robot.survey.reach),
                    color=colour, flat_shading=True,
                )  # fmt: skip
                self._obstacles[identity] = mesh, invert(each.pose)
            if each.mass:
                mesh, undone = self._obstacles[identity]
                _put(mesh, each.pose @ undone)

    def free_place(self, size: float) -> Array:
        """Return a place for a thing that is well in sight, and clear of the arm and the scene."""
        reach, (centre, right, up) = self._robot.survey.reach, self._view
        spots = [
            centre + reach * (across * right + along * up)
            for across in (-0.5, 0.5, -0.25, 0.25) for along in (0.35, -0.35, 0.0)
        ]  # fmt: skip

        def room(spot: Array) -> float:
            arm = self._robot.clearance(self._q, Scene([Sphere(size, spot)])).distance
            others = (math.dist(spot, each.position) - 1.5 * size for each in self._shown)
            return float(min(arm, size / 2, *others, size))

        return max(spots, key=room)

    def _line(self, name: str, points: Array | None) -> None:
        line = self._lines[name]
        line.visible = points is not None and len(points) > 1
        if points is not None and line.visible:
            line.points = np.stack([points[:-1], points[1:]], axis=1).astype(np.float32)

    def _aim_camera(self, camera: Any) -> None:
        """Frame the arm at home, with the side of its workspace that it faces."""
        robot, survey = self._robot, self._robot.survey
        tip = robot.tip_pose(robot.home)[:3, 3]
        centre, away = (survey.base + tip) / 2, np.array([0.75, -0.65, 0.4])
        if survey.position_rank < 3:  # nearly square on to its plane
            normal = np.linalg.svd(survey.tips - survey.tips.mean(axis=0), False)[2][2]
            away = normal * np.sign(normal @ away or 1) + 0.25 * away
        # An arm that can swing below its base is not standing on anything there.
        hangs = (
            survey.position_rank < 3
            and survey.tips[:, 2].min() < min(survey.base[2], 0) - survey.reach / 2
        )
        ground = survey.tips[:, 2].min() - survey.size / 10 if hangs else min(survey.base[2], 0.0)
        centre = (centre + survey.base) / 2 if hangs else centre - [0, 0, (centre[2] - ground) / 3]
        away /= np.linalg.norm(away)
        right = np.cross([0, 0, 1], away) / (math.hypot(*away[:2]) or 1.0)
        self._view = centre, right, np.cross(away, right)
        camera.look_at, camera.fov = centre, 0.7
        camera.position = centre + (2.5 if hangs else 1.6) * survey.reach * away
        self._scene.add_grid(
            "/grid", 2.4 * survey.reach, 2.4 * survey.reach, cell_size=survey.reach / 5,
            cell_color=_SLATE, section_color=_SLATE, section_size=survey.reach,
            position=(0, 0, ground - 1e-3),
        )  # fmt: skip


def _put(node: Any, pose: Array) -> None:
    node.position, node.wxyz = pose[:3, 3], np.roll(to_quaternion(pose[:3, :3]), 1)


def _looks(robot: Robot) -> Iterator[tuple[str, Array, Any, Any]]:
    """Triangles in each link's frame: its visuals, or else its collision shapes, or else sticks."""
    drawn = False
    for name, link in robot.description.links.items():
        for shapes in (link.visuals, link.collisions):
            found = []
            for shape in shapes:
                with suppress(ArmControlError):
                    found.append((name, *_triangles(shape), shape.colour or _SILVER))
            if found:
                drawn = True
                yield from found
                break
    for stick in () if drawn else sticks(robot):
        vertices, triangles = unit_mesh("cylinder")
        pose = np.linalg.inv(robot.mounts[stick.name].offset) @ stick.pose
        vertices = vertices * 2 * (stick.half + stick.radius)
        yield stick.name, vertices @ pose[:3, :3].T + pose[:3, 3], triangles, _SILVER


def _triangles(shape: Visual) -> tuple[Array, Any]:
    size = shape.size
    if shape.mesh:
        (vertices, triangles), extents = read_mesh(shape.mesh), size["scale"]
    else:
        vertices, triangles = unit_mesh(shape.shape)
        width = 2 * size.get("radius", (0.0,))[0]
        extents = size.get("size") or (width, width, *size.get("length", (width,)))
    return (vertices * extents) @ shape.origin[:3, :3].T + shape.origin[:3, 3], triangles
