"""The 3D view in the page. No node of its scene graph is named by a user's text."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.outlines import outline, unit_mesh
from arm_control.geometry.scenes.scene import FLOOR, Scene
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, to_quaternion, transform_points
from arm_control.model.robot import Robot
from arm_control.view.camera import Framing
from arm_control.view.meshes import link_meshes

_GREEN = (40, 225, 110)
_RED = (240, 65, 50)
_AMBER = (255, 150, 0)
_BLUE = (60, 140, 255)
_TEAL = (20, 190, 200)
_SAND = (176, 140, 104)
_VIOLET = (160, 120, 230)
_SLATE = (96, 106, 124)
# The time in each frame for drawing new obstacles, in s. Stop waits for the same thread.
_DRAWING_TIME = 0.01


class Stage:
    """The 3D view of the arm, its target, trail and plan, the obstacles, and the tip's force."""

    def __init__(self, server: Any, robot: Robot) -> None:
        self._scene = server.scene
        self._robot = robot
        size = robot.survey.size
        self.gripper = robot.shapes.gripper if robot.held_joints else None
        self.on_click: Callable[[Obstacle], None] | None = None
        """The callback for a click on an obstacle. Set it before any obstacle is drawn."""
        self._links: dict[str, Any] = {}
        at_home = [np.zeros((1, 3))]
        for number, (link, vertices, triangles, colour) in enumerate(link_meshes(robot)):
            pose = robot.link_pose(robot.home, link)
            at_home.append(transform_points(pose, vertices))
            if link not in self._links:
                self._links[link] = self._scene.add_frame(f"/arm/{number}", show_axes=False)
            self._scene.add_mesh_simple(
                f"{self._links[link].name}/{number}",
                vertices,
                triangles,
                color=tuple(int(255 * min(max(c, 0), 1)) for c in colour[:3]),
                flat_shading=True,
                side="double",
            )
        self.framing = Framing(robot, np.vstack(at_home))
        self._lines = {
            name: self._scene.add_line_segments(
                f"/{name}",
                _rings(0.045 * size),
                colour,
                thickness=pixels,
                thickness_units="screen",
                visible=False,
            )
            for name, colour, pixels in (
                ("target", _GREEN, 1.5),
                ("missed", _RED, 1.5),
                ("trail", _AMBER, 2.5),
                ("plan", _BLUE, 3.0),
                ("force", _RED, 5.0),
            )
        }
        self._obstacles: dict[int, tuple[Any, Array]] = {}
        self._carried: dict[tuple[int, int], Any] = {}
        self._shown: Scene | None = None
        self._numbers = itertools.count()
        self._set_up_view(server)
        # The mesh library is slow to import, which must not happen during a frame.
        unit_mesh("box")
        self.show_arm(robot.home)

    def show_arm(self, q: Array, width: float | None = None) -> None:
        """Draw the joints at ``q``, and the fingers ``width`` metres apart if that is known."""
        shifts = self.gripper.shifts(width) if self.gripper and width is not None else {}
        for link, frame in self._links.items():
            pose = self._robot.link_pose(q, link)
            mount = self._robot.mounts[link].offset
            _set_pose(
                frame, pose @ invert(mount) @ shifts[link] @ mount if link in shifts else pose
            )

    def show_lines(self, trail: Array, plan: Array | None, force: Array | None) -> None:
        """Draw the tip's trail, its planned path and the force on it, all in the root frame.

        Args:
            trail: The points that the tip has passed, in m, with shape (n, 3).
            plan: The points that the tip is to pass, in the same form, or None.
            force: The force on the tip, in N, with shape (3,), or None.
        """
        self._line("trail", trail)
        self._line("plan", plan)
        newtons = 0.0 if force is None else float(np.linalg.norm(force))
        if force is not None and newtons > 1:  # Less is the estimate's noise.
            length = self._robot.survey.size * min(0.02, 0.6 / newtons)
            self._line("force", np.array([trail[-1], trail[-1] + length * force]))
        else:
            self._line("force", None)

    def show_target(self, position: list[float], good: bool) -> None:
        """Draw rings about a point, in red unless ``good``. An empty position hides the rings."""
        for name, wanted in (("target", good), ("missed", not good)):
            self._lines[name].visible = wanted and bool(position)
            if position:
                self._lines[name].position = position

    def show_scene(self, scene: Scene) -> None:
        """Send the obstacles that have changed. A large scene appears over several calls."""
        if scene is self._shown:
            return
        self._shown = None
        present = {each.identity: each for each in scene if each is not scene.held}
        for gone in self._obstacles.keys() - present.keys():
            self._obstacles.pop(gone)[0].remove()
        for identity, (mesh, drawn_at) in self._obstacles.items():
            if (pose := present[identity].pose) is not drawn_at:
                _set_pose(mesh, pose)
                self._obstacles[identity] = mesh, pose
        ends = time.monotonic() + _DRAWING_TIME
        for identity, each in present.items():
            if identity not in self._obstacles:
                self._obstacles[identity] = self._add_obstacle(each), each.pose
                if time.monotonic() > ends:
                    return
        self._shown = scene

    def show_carried(self, shapes: list[Obstacle]) -> None:
        """Draw the shapes of the tool and of all else that the arm carries, in the root frame."""
        # A tool may have one shape at several places.
        present = {(number, shape.identity): shape for number, shape in enumerate(shapes)}
        for gone in self._carried.keys() - present.keys():
            self._carried.pop(gone).remove()
        for key, shape in present.items():
            if key not in self._carried:
                self._carried[key] = self._add_shape(shape, _TEAL if shape.mass else _VIOLET)
            _set_pose(self._carried[key], shape.pose)

    def _add_shape(self, obstacle: Obstacle, colour: tuple[int, int, int]) -> Any:
        mesh = self._scene.add_mesh_simple(
            f"/obstacles/{next(self._numbers)}",
            *outline(obstacle.moved(np.eye(4)), self._robot.survey.reach),
            color=colour,
            flat_shading=True,
        )
        _set_pose(mesh, obstacle.pose)
        return mesh

    def _add_obstacle(self, obstacle: Obstacle) -> Any:
        colour = _SLATE if obstacle.name == FLOOR else _TEAL if obstacle.mass else _SAND
        mesh = self._add_shape(obstacle, colour)
        if on_click := self.on_click:

            async def clicked(_: Any) -> None:  # viser runs a coroutine on the event loop.
                on_click(obstacle)

            mesh.on_click(clicked)
        return mesh

    def _line(self, name: str, points: Array | None) -> None:
        line = self._lines[name]
        line.visible = points is not None and len(points) > 1
        if points is not None and line.visible:
            segments = np.stack([points[:-1], points[1:]], axis=1).astype(np.float32)
            if not np.array_equal(segments, line.points):  # A browser draws only after a change.
                line.points = segments

    def _set_up_view(self, server: Any) -> None:
        """Add the grid and the lights, and frame the arm for each browser's own window."""
        reach = self._robot.survey.reach
        self._scene.add_grid(
            "/grid",
            2.4 * reach,
            2.4 * reach,
            cell_size=reach / 5,
            section_size=reach,
            cell_color=_SLATE,
            section_color=_SLATE,
            position=(0, 0, self.framing.ground - 1e-3),
        )
        # Without a graphics card, shadows double the time of a frame, for which a click waits.
        self._scene.configure_default_lights(False, cast_shadow=False)
        self._scene.configure_environment_map(None)
        right = self.framing.right
        up = self.framing.up
        self._scene.add_light_ambient("/lights/fill", intensity=0.6)
        self._scene.add_light_directional("/lights/top", intensity=1.7, position=(0.2, 0.3, 1))
        self._scene.add_light_directional(
            "/lights/key", intensity=2.0, position=np.cross(right, up) + (up - right) / 2
        )
        self.framing.aim(server.initial_camera)

        async def connected(client: Any) -> None:
            self.framing.aim(client.camera, client.camera.aspect)

        server.on_client_connect(connected)


def _set_pose(node: Any, pose: Array) -> None:
    """Place a viser node at a (4, 4) pose. viser's quaternions have w first."""
    node.position = pose[:3, 3]
    node.wxyz = np.roll(to_quaternion(pose[:3, :3]), 1)


def _rings(radius: float) -> Array:
    """Return a circle about each axis, as (n, 2, 3) segments."""
    angles = np.linspace(0, 2 * np.pi, 33)
    circle = radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    segments = np.stack([circle[:-1], circle[1:]], axis=1)
    return np.concatenate([np.roll(segments, axis, axis=2) for axis in range(3)])
