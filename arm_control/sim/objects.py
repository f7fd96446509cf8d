"""Loose objects, in a PyBullet world of their own with the obstacles and the arm's shapes."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arm_control.geometry.scenes.scene import FLOOR, FLOOR_SIZE, Mesh, Obstacle, Scene
from arm_control.geometry.solids.convex import CYLINDER, Piece
from arm_control.maths.arrays import Array, Records
from arm_control.maths.transforms import from_quaternion, invert, to_quaternion, transform
from arm_control.model.dynamics import GRAVITY
from arm_control.sim.bullet import World, pybullet, quiet

_STEP = 0.002  # s
_FRICTION = 0.7  # PyBullet multiplies those of two things, which gives wood on wood
_SLIPPERY = 0.1  # for the arm: whether it holds a thing is the gripper's to say
_PADDING = 1e4, 30.0  # N/m and N·s/m of the arm, so that it does not shoot a thing that is jammed
_AT_REST = 1e-3  # m/s and rad/s


class LooseObjects:
    """The arm pushes them, and is not pushed back here: the plant has that contact."""

    def __init__(self, arm: Sequence[Piece], cell: Sequence[Piece] = ()) -> None:
        """``cell`` is the URDF's fixed pieces, which things rest on as they do on obstacles."""
        self._world = World()
        self._in = {"physicsClientId": self._world.id}
        pybullet.setGravity(0, 0, -GRAVITY, **self._in)
        pybullet.setPhysicsEngineParameter(fixedTimeStep=_STEP, numSubSteps=0, **self._in)
        self._arm = [
            self._body(piece._replace(pose=transform(translation=(0, 0, 1e3))), 0.0)
            for piece in arm
        ]
        for body in self._arm:
            pybullet.changeDynamics(
                body, -1, lateralFriction=_SLIPPERY, contactStiffness=_PADDING[0],
                contactDamping=_PADDING[1], **self._in,
            )  # fmt: skip
        for piece in cell:
            self._body(piece, 0.0)
        self._bodies: dict[int, list[int]] = {}
        self._loose: dict[int, tuple[Array, Array]] = {}

    def set_scene(self, scene: Scene) -> None:
        """Put everything but what is held where the scene has it, unless it is there already."""
        present = {o.identity: o for o in scene if o is not scene.held}
        for identity in list(self._bodies):
            _, pose = self._loose.get(identity, (None, None))
            if identity not in present or (pose is not None and pose is not present[identity].pose):
                self._loose.pop(identity, None)
                for body in self._bodies.pop(identity):
                    pybullet.removeBody(body, **self._in)
        for identity in present.keys() - self._bodies.keys():
            self._bodies[identity] = self._add(present[identity])

    def step(self, solids: Records | None, seconds: float) -> bool:
        """Advance, with the arm's solids if it is near. Return whether anything moves."""
        for body, solid in zip(self._arm, () if solids is None else solids, strict=False):
            turn = to_quaternion(solid["rotation"])
            pybullet.resetBasePositionAndOrientation(body, solid["centre"], turn, **self._in)
        for _ in range(max(round(seconds / _STEP), 1)):
            pybullet.stepSimulation(**self._in)
        speeds = [pybullet.getBaseVelocity(self._bodies[k][0], **self._in) for k in self._loose]
        return bool(np.abs(speeds).max(initial=0.0) > _AT_REST)

    def located(self, obstacle: Obstacle, within: float) -> Obstacle:
        """Return an obstacle where it now is, or itself if that is ``within`` so many metres."""
        if obstacle.identity not in self._loose:
            return obstacle
        own, _ = self._loose[obstacle.identity]
        place, turn = pybullet.getBasePositionAndOrientation(
            self._bodies[obstacle.identity][0], **self._in
        )
        pose = transform(from_quaternion(turn), place) @ invert(own)
        if np.abs((pose - obstacle.pose)[:3] * [0.1, 0.1, 0.1, 1]).max() < within:
            return obstacle
        obstacle = obstacle.moved(pose)
        self._loose[obstacle.identity] = own, obstacle.pose
        return obstacle

    def close(self) -> None:
        """Disconnect from PyBullet."""
        self._world.close()

    def _add(self, obstacle: Obstacle) -> list[int]:
        pieces = obstacle.pieces("")
        if obstacle.name == FLOOR and obstacle.size == FLOOR_SIZE:  # A box so large is inexact.
            plane = pybullet.createCollisionShape(pybullet.GEOM_PLANE, **self._in)
            return [
                self._placed(
                    plane, obstacle.pose @ transform(translation=(0, 0, FLOOR_SIZE[2] / 2)), 0.0
                )
            ]
        if not obstacle.mass:
            return [self._body(piece, 0.0) for piece in pieces]
        own = transform(translation=obstacle.inertia()[0])
        self._loose[obstacle.identity] = own, obstacle.pose
        if isinstance(obstacle, Mesh):
            pose = obstacle.pose @ own
            return [self._placed(self._compound(pieces, invert(pose)), pose, obstacle.mass)]
        return [self._body(pieces[0], obstacle.mass)]

    def _compound(self, hulls: Sequence[Piece], frame: Array) -> int:
        """Make one shape of several hulls, which PyBullet takes only as an OBJ file's objects."""
        lines, first = [], 1
        for number, piece in enumerate(hulls):
            assert piece.corners is not None and piece.triangles is not None
            pose = frame @ piece.pose
            corners = piece.corners @ pose[:3, :3].T + pose[:3, 3]
            lines += [f"o hull{number}", *(f"v {x:.7f} {y:.7f} {z:.7f}" for x, y, z in corners)]
            lines += [f"f {a} {b} {c}" for a, b, c in piece.triangles + first]
            first += len(corners)
        with tempfile.TemporaryDirectory() as folder, quiet():
            (path := Path(folder, "hulls.obj")).write_text("\n".join(lines) + "\n", "ascii")
            return int(
                pybullet.createCollisionShape(pybullet.GEOM_MESH, fileName=str(path), **self._in)
            )

    def _body(self, piece: Piece, mass: float) -> int:
        kind, size = pybullet.GEOM_BOX, {"halfExtents": piece.half.tolist()}
        if piece.corners is not None:
            kind, size = pybullet.GEOM_MESH, {"vertices": piece.corners.tolist()}
        elif piece.kind == CYLINDER or piece.radius:
            rounded = pybullet.GEOM_CAPSULE if piece.half[2] else pybullet.GEOM_SPHERE
            kind = pybullet.GEOM_CYLINDER if piece.kind == CYLINDER else rounded
            size = {"radius": piece.radius or piece.half[0], "height": 2 * piece.half[2]}
        return self._placed(
            pybullet.createCollisionShape(kind, **size, **self._in), piece.pose, mass
        )

    def _placed(self, shape: int, pose: Array, mass: float) -> int:
        body = pybullet.createMultiBody(
            mass, shape, -1, pose[:3, 3], to_quaternion(pose[:3, :3]), useMaximalCoordinates=True,
            **self._in,
        )  # fmt: skip
        pybullet.changeDynamics(body, -1, lateralFriction=_FRICTION, angularDamping=0.5, **self._in)
        return int(body)
