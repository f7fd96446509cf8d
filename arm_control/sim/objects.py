"""This module simulates loose objects, in a PyBullet world with the obstacles and arm shapes."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from arm_control.geometry.scenes.obstacles import Mesh, Obstacle
from arm_control.geometry.scenes.scene import FLOOR, FLOOR_SIZE, Scene
from arm_control.geometry.solids.convex import CYLINDER, Piece
from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import (
    from_quaternion,
    invert,
    to_quaternion,
    transform,
    transform_points,
)
from arm_control.model.dynamics import GRAVITY
from arm_control.sim.bullet import World, pybullet, quiet

_STEP = 0.002  # The time step of the objects' physics, in s.
_FRICTION = 0.7  # PyBullet multiplies two bodies' coefficients, and this one gives wood on wood.
_ARM_FRICTION = 0.1  # The arm is slippery, since the gripper's model decides what is held.
# The arm's contacts are soft, so that it does not shoot out an object that is jammed.
_ARM_STIFFNESS = 1e4  # N/m
_ARM_DAMPING = 30.0  # N·s/m
_AT_REST = 1e-3  # An object that is slower than this is at rest, in m/s and rad/s.


class LooseObjects:
    """The rigid-body simulation of the obstacles that have a mass.

    The arm pushes the objects, and is not pushed back here: the plant computes that contact.

    Args:
        arm: The convex pieces of the arm's moving links.
        cell: The URDF's fixed pieces, on which objects rest as they do on obstacles.
    """

    def __init__(self, arm: Sequence[Piece], cell: Sequence[Piece] = ()) -> None:
        self._world = World()
        self._client = {"physicsClientId": self._world.id}
        pybullet.setGravity(0, 0, -GRAVITY, **self._client)
        pybullet.setPhysicsEngineParameter(fixedTimeStep=_STEP, numSubSteps=0, **self._client)
        self._arm = [
            self._add_piece(piece._replace(pose=transform(translation=(0, 0, 1e3))), 0.0)
            for piece in arm
        ]
        for body in self._arm:
            pybullet.changeDynamics(
                body,
                -1,
                lateralFriction=_ARM_FRICTION,
                contactStiffness=_ARM_STIFFNESS,
                contactDamping=_ARM_DAMPING,
                **self._client,
            )
        for piece in cell:
            self._add_piece(piece, 0.0)
        self._bodies: dict[int, list[int]] = {}
        # Each loose object has its centre-of-mass frame, and the pose that was last reported.
        self._loose: dict[int, tuple[Array, Array]] = {}
        self._fixed: dict[int, Array] = {}  # Each other obstacle has this pose here.

    def set_scene(self, scene: Scene) -> None:
        """Put each obstacle but the held one where the scene has it, unless it is there now."""
        present = {o.identity: o for o in scene if o is not scene.held}
        for identity in list(self._bodies):
            _, pose = self._loose.get(identity, (None, None))
            if identity not in present or (pose is not None and pose is not present[identity].pose):
                self._loose.pop(identity, None)
                self._fixed.pop(identity, None)
                for body in self._bodies.pop(identity):
                    pybullet.removeBody(body, **self._client)
        for identity in present.keys() - self._bodies.keys():
            self._bodies[identity] = self._add(present[identity])
        self.place(present[k] for k, pose in self._fixed.items() if pose is not present[k].pose)

    def place(self, obstacles: Iterable[Obstacle]) -> None:
        """Move obstacles that are here already, and are not loose, to their poses."""
        for obstacle in obstacles:
            shift = obstacle.pose @ invert(self._fixed[obstacle.identity])
            self._fixed[obstacle.identity] = obstacle.pose
            for body in self._bodies[obstacle.identity]:
                pose = shift @ self._pose_of(body)
                turn = to_quaternion(pose[:3, :3])
                pybullet.resetBasePositionAndOrientation(body, pose[:3, 3], turn, **self._client)

    def step(self, solids: Records | None, seconds: float) -> bool:
        """Advance the objects' simulation.

        Args:
            solids: The present poses of the arm's pieces, or None to leave the pieces where they
                are.
            seconds: The time to simulate, in s.

        Returns:
            Whether any object is still moving.
        """
        for body, solid in zip(self._arm, () if solids is None else solids, strict=False):
            quaternion = to_quaternion(solid["rotation"])
            pybullet.resetBasePositionAndOrientation(
                body, solid["centre"], quaternion, **self._client
            )
        for _ in range(max(round(seconds / _STEP), 1)):
            pybullet.stepSimulation(**self._client)
        speeds = [pybullet.getBaseVelocity(self._bodies[k][0], **self._client) for k in self._loose]
        return bool(np.abs(speeds).max(initial=0.0) > _AT_REST)

    def located(self, obstacle: Obstacle, within: float) -> Obstacle:
        """Return an obstacle at its simulated pose, or unchanged if it moved under ``within`` m."""
        if obstacle.identity not in self._loose:
            return obstacle
        mass_frame, _ = self._loose[obstacle.identity]
        pose = self._pose_of(self._bodies[obstacle.identity][0]) @ invert(mass_frame)
        if obstacle.moves:  # Its velocity has thrown it, and physics has it from now on.
            obstacle = obstacle.with_velocity(np.zeros(3))
        if np.abs((pose - obstacle.pose)[:3] * [0.1, 0.1, 0.1, 1]).max() < within:
            return obstacle
        obstacle = obstacle.moved(pose)
        self._loose[obstacle.identity] = mass_frame, obstacle.pose
        return obstacle

    def close(self) -> None:
        """Disconnect from PyBullet."""
        self._world.close()

    def _pose_of(self, body: int) -> Array:
        place, quaternion = pybullet.getBasePositionAndOrientation(body, **self._client)
        return transform(from_quaternion(quaternion), place)

    def _add(self, obstacle: Obstacle) -> list[int]:
        """Add an obstacle to the world, and return the ids of its bodies."""
        pieces = obstacle.pieces("")
        if not obstacle.mass:
            self._fixed[obstacle.identity] = obstacle.pose
        if obstacle.name == FLOOR and obstacle.size == FLOOR_SIZE:  # A box so large is inexact.
            plane = pybullet.createCollisionShape(pybullet.GEOM_PLANE, **self._client)
            return [
                self._create_body(
                    plane, obstacle.pose @ transform(translation=(0, 0, FLOOR_SIZE[2] / 2)), 0.0
                )
            ]
        if not obstacle.mass:
            return [self._add_piece(piece, 0.0) for piece in pieces]
        mass_frame = transform(translation=obstacle.inertia()[0])
        self._loose[obstacle.identity] = mass_frame, obstacle.pose
        if isinstance(obstacle, Mesh):
            pose = obstacle.pose @ mass_frame
            body = self._create_body(self._compound(pieces, invert(pose)), pose, obstacle.mass)
        else:
            body = self._add_piece(pieces[0], obstacle.mass)
        pybullet.resetBaseVelocity(body, obstacle.velocity.tolist(), **self._client)
        return [body]

    def _compound(self, hulls: Sequence[Piece], frame: Array) -> int:
        """Make one shape of several hulls, which PyBullet takes only as an OBJ file's objects."""
        lines, first = [], 1
        for number, piece in enumerate(hulls):
            assert piece.corners is not None and piece.triangles is not None
            pose = frame @ piece.pose
            corners = transform_points(pose, piece.corners)
            lines += [f"o hull{number}", *(f"v {x:.7f} {y:.7f} {z:.7f}" for x, y, z in corners)]
            lines += [f"f {a} {b} {c}" for a, b, c in piece.triangles + first]
            first += len(corners)
        with tempfile.TemporaryDirectory() as folder, quiet():
            (path := Path(folder, "hulls.obj")).write_text("\n".join(lines) + "\n", "ascii")
            return int(
                pybullet.createCollisionShape(
                    pybullet.GEOM_MESH, fileName=str(path), **self._client
                )
            )

    def _add_piece(self, piece: Piece, mass: float) -> int:
        kind, size = pybullet.GEOM_BOX, {"halfExtents": piece.half.tolist()}
        if piece.corners is not None:
            kind, size = pybullet.GEOM_MESH, {"vertices": piece.corners.tolist()}
        elif piece.kind == CYLINDER or piece.radius:
            rounded = pybullet.GEOM_CAPSULE if piece.half[2] else pybullet.GEOM_SPHERE
            kind = pybullet.GEOM_CYLINDER if piece.kind == CYLINDER else rounded
            size = {"radius": piece.radius or piece.half[0], "height": 2 * piece.half[2]}
        return self._create_body(
            pybullet.createCollisionShape(kind, **size, **self._client), piece.pose, mass
        )

    def _create_body(self, shape: int, pose: Array, mass: float) -> int:
        body = pybullet.createMultiBody(
            mass,
            shape,
            -1,
            pose[:3, 3],
            to_quaternion(pose[:3, :3]),
            useMaximalCoordinates=True,
            **self._client,
        )
        pybullet.changeDynamics(
            body, -1, lateralFriction=_FRICTION, angularDamping=0.5, **self._client
        )
        return int(body)
