"""This module shows an arm in PyBullet's window, or renders pictures of it without a display."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.scenes.outlines import outline
from arm_control.geometry.scenes.scene import EMPTY, FLOOR, Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.sim.bullet import World, pybullet, quiet
from arm_control.sim.plant_urdf import CYLINDER, plant_urdf

_FIELD_OF_VIEW = 25.0  # The camera's vertical field of view, in degrees.
_BACKGROUND = (44, 48, 56)


def add_arm(world: World, robot: Robot) -> int:
    """Add the arm to a world with its visuals, and return PyBullet's id of its body.

    If PyBullet cannot read one of the meshes, the arm is drawn as sticks.
    """
    try:
        return world.load(plant_urdf(robot, "visuals"), CYLINDER)
    except pybullet.error:
        return world.load(plant_urdf(robot, "sticks"), CYLINDER)


def add_obstacles(world: World, scene: Scene, robot: Robot) -> list[int]:
    """Draw a scene's obstacles in a world, and return PyBullet's ids of their bodies."""
    bodies = []
    for obstacle in scene:
        vertices, triangles = outline(obstacle, robot.survey.reach)
        faces = vertices[triangles]
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]).repeat(3, axis=0)
        shape = pybullet.createVisualShape(
            pybullet.GEOM_MESH,
            vertices=faces.reshape(-1, 3).tolist(),
            indices=list(range(len(normals))),
            normals=(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)).tolist(),
            rgbaColor=(0.4, 0.43, 0.5, 1) if obstacle.name == FLOOR else (0.85, 0.62, 0.38, 1),
            physicsClientId=world.id,
        )
        bodies.append(pybullet.createMultiBody(0, -1, shape, physicsClientId=world.id))
    return bodies


def move_obstacles(world: World, bodies: list[int], scene: Scene, seconds: float) -> None:
    """Show the ``bodies`` that `add_obstacles` drew where their velocities take them in a time."""
    for body, obstacle in zip(bodies, scene, strict=True):
        if obstacle.moves and not obstacle.mass:
            shift = seconds * obstacle.velocity
            pybullet.resetBasePositionAndOrientation(body, shift, (0, 0, 0, 1), world.id)


def configure_window(world: World, robot: Robot) -> None:
    """Hide the window's panels, and point its camera at the arm."""
    pybullet.configureDebugVisualizer(pybullet.COV_ENABLE_GUI, 0, physicsClientId=world.id)
    centre = (robot.survey.base + robot.survey.tips.mean(axis=0)) / 2
    distance = 1.3 * max(robot.survey.reach, robot.survey.size)
    pybullet.resetDebugVisualizerCamera(distance, *_camera_angles(robot), centre, world.id)


class Camera:
    """Renders an arm from a fixed point of view that takes in a whole motion.

    Args:
        robot: The arm.
        positions: The joint positions that must be in view, shape (k, n).
        extra: Other points that must be in view, in m in the root link's frame, shape (m, 3).
        width: The picture's width, in pixels.
        height: The picture's height, in pixels.
    """

    def __init__(
        self, robot: Robot, positions: Array, extra: Array, width: int, height: int
    ) -> None:
        self._robot = robot
        self._size = (width, height)
        links = [robot.root, robot.tip, *(joint.child for joint in robot.chain)]
        points = [robot.link_pose(q, link)[:3, 3] for q in positions for link in links]
        cloud = np.vstack([points, extra.reshape(-1, 3)])
        centre = (cloud.min(axis=0) + cloud.max(axis=0)) / 2
        radius = np.linalg.norm(cloud - centre, axis=1).max() + 0.12 * robot.survey.size
        distance = radius / math.sin(math.radians(_FIELD_OF_VIEW / 2))
        self._view = pybullet.computeViewMatrixFromYawPitchRoll(
            centre, distance, *_camera_angles(robot), 0, 2
        )
        self._projection = pybullet.computeProjectionMatrixFOV(
            _FIELD_OF_VIEW, width / height, distance / 20, distance * 20
        )

    def pixels(self, points: Array) -> Array:
        """Project points into the picture.

        Args:
            points: Positions in the root link's frame, in m, shape (k, 3).

        Returns:
            The pixel coordinates, to the right of and down from the top left corner, shape (k, 2).
        """
        matrix = np.reshape(self._view, (4, 4)) @ np.reshape(self._projection, (4, 4))
        clip = np.column_stack([points, np.ones(len(points))]) @ matrix
        return (clip[:, :2] / clip[:, 3:] * [1, -1] + 1) / 2 * self._size

    def render(
        self, positions: Array, scene: Scene = EMPTY, times: Array | None = None
    ) -> Iterator[NDArray[np.uint8]]:
        """Render the arm at a sequence of joint positions.

        Args:
            positions: The joint positions, in rad or m, shape (k, n).
            scene: The obstacles to draw.
            times: The time of each row, in s, for obstacles that have a velocity.

        Yields:
            An RGB picture for each row, shape (height, width, 3).
        """
        world = World()
        width, height = self._size
        try:
            arm = add_arm(world, self._robot)
            bodies = add_obstacles(world, scene, self._robot)
            for row, q in enumerate(positions):
                if times is not None:
                    move_obstacles(world, bodies, scene, times[row])
                for joint, position in enumerate(self._robot.chain_positions(q)):
                    pybullet.resetJointState(arm, joint, position, 0, world.id)
                with quiet():
                    _, _, rgba, depth, _ = pybullet.getCameraImage(
                        width,
                        height,
                        self._view,
                        self._projection,
                        lightDirection=[1, -2, 3],
                        renderer=pybullet.ER_TINY_RENDERER,
                        flags=pybullet.ER_NO_SEGMENTATION_MASK,
                        physicsClientId=world.id,
                    )
                picture = np.array(rgba, np.uint8).reshape(height, width, 4)[:, :, :3]
                picture[np.reshape(depth, (height, width)) > 0.9999] = _BACKGROUND
                yield picture
        finally:
            world.close()


def _camera_angles(robot: Robot) -> tuple[float, float]:
    """Return the camera's yaw and pitch, in degrees.

    The camera faces a planar arm nearly square on, and looks at any other from above a corner.
    """
    if robot.survey.position_rank == 3:
        return 35.0, -22.0
    tips = robot.survey.tips
    x, y, z = np.abs(np.linalg.svd(tips - tips.mean(axis=0), full_matrices=False)[2][2])
    return (0.0, -70.0) if z > 0.7 else (math.degrees(math.atan2(x, y)) + 14, -8.0)
