"""Obstacles, in the root link."""

import copy
import secrets
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.geometry.scenes.frames import fixed_frame
from arm_control.geometry.scenes.rules import NO_RULES, Rules
from arm_control.geometry.solids.convex import Piece, hull, primitive, records_of
from arm_control.geometry.solids.hollows import TOLERANCE
from arm_control.geometry.solids.meshes import Coverable
from arm_control.maths.arrays import Array, as_array, frozen
from arm_control.maths.transforms import from_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.settings.kinds import between

MAX_OBSTACLES, FARTHEST = 5000, 1e4
FLOOR, FLOOR_SIZE = "floor", (200.0, 200.0, 2.0)
PLANE_SIZE = (*FLOOR_SIZE[:2], 1e-4)
"""MoveIt's planes have two sides and no thickness. A box this thin stands for one."""
_LENGTH = between(1e-9, FARTHEST)
_UPRIGHT = (0, 0, 0, 1)


class Obstacle:
    """A rigid thing, centred on ``position``. ``orientation`` is a quaternion [x, y, z, w].

    One with a ``mass``, kg, is loose: it falls, can be pushed, and can be carried.
    """

    shape = ""
    frame = source = ""
    """The link that its pose is in, and the file and line that say so, until a robot is known."""
    rules = NO_RULES
    """The attached objects and the padding of its file, which any scene that it is in obeys."""

    def __init__(
        self, size: Iterable[float], position: ArrayLike, orientation: ArrayLike | None, name: str,
        mass: float = 0.0,
    ) -> None:  # fmt: skip
        self.name, self.mass = str(name), between(0, 1e4).check("mass", mass)
        self.identity = secrets.randbits(52)
        """It stays the same wherever the thing is `moved`."""
        self.size = tuple(_LENGTH.check(f"a {self.shape}'s size", x) for x in size)
        place = as_array(position, "position", 3)
        turn = as_array(_UPRIGHT if orientation is None else orientation, "orientation", 4)
        if not 1e-9 < np.abs(turn).max() < FARTHEST:
            raise ArmControlError("a pose's quaternion must not be zero, nor far from unit length")
        self.pose = transform(from_quaternion(turn / np.linalg.norm(turn)), place)
        self.pose.flags.writeable = False
        self.require_in_range()

    def require_in_range(self) -> None:
        """Raise if it is so far off that distances to it would lose their precision."""
        if np.abs(self.pose[:3, 3]).max() > FARTHEST:
            raise ArmControlError(f"a pose must be within {FARTHEST:g} m")

    def pieces(self, name: str, moving: bool = False) -> list[Piece]:
        """Return it as convex solids, which are few if it is loose or ``moving`` with the arm."""
        return [primitive(name, -1, self.pose, self.shape, self.size)]

    @property
    def position(self) -> Array:
        """Where its centre is."""
        return np.array(self.pose[:3, 3])

    def moved(self, pose: Array) -> "Obstacle":
        """Return the same thing at another (4, 4) pose."""
        other = copy.copy(self)
        other.pose = frozen(pose)
        return other

    def for_robot(self, robot: Robot) -> "Obstacle":
        """Return it with its pose in the root link. A frame that the robot lacks raises."""
        if not self.frame:
            return self
        with blaming(self.source or self.name):
            other = self.moved(fixed_frame(robot, self.frame) @ self.pose)
        other.frame = ""
        return other

    def renewed(self, name: str) -> "Obstacle":
        """Return another thing like it."""
        other = copy.copy(self)
        other.name, other.identity = name, secrets.randbits(52)
        return other

    def inertia(self) -> tuple[Array, Array]:
        """Return its centre of mass and its moments there, in its own frame, if it is solid."""
        centre, spread = np.zeros(3), np.square(self.size)
        if isinstance(self, Mesh):  # as the box that holds it
            low, high = self.vertices.min(axis=0), self.vertices.max(axis=0)
            centre, spread = (low + high) / 2, (high - low) ** 2
        if self.shape == "sphere":
            spread = np.repeat(spread * 12 / 5, 3)
        elif self.shape == "cylinder":
            spread = spread[[0, 0, 1]] * [3, 3, 1]
        return centre, self.mass * (spread.sum() - spread) / 12

    def __repr__(self) -> str:
        place = self.pose[:3, 3].tolist()
        return f"<{type(self).__name__} {self.name!r} of {self.size} at {place}>"


class Box(Obstacle):
    """``size`` is its three edges."""

    shape = "box"

    def __init__(
        self,
        size: ArrayLike,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
    ) -> None:
        edges = as_array(size, "a box's size", 3).tolist()
        super().__init__(edges, position, orientation, name, mass)


class Sphere(Obstacle):
    """A ball."""

    shape = "sphere"

    def __init__(
        self, radius: float, position: ArrayLike = (0, 0, 0), name: str = "", mass: float = 0.0
    ) -> None:
        super().__init__([radius], position, None, name, mass)


class Cylinder(Obstacle):
    """Its axis is its own z."""

    shape = "cylinder"

    def __init__(
        self,
        radius: float,
        length: float,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
    ) -> None:
        super().__init__([radius, length], position, orientation, name, mass)


class Mesh(Obstacle):
    """Triangles, given as rows of three indices into ``vertices``."""

    shape = "mesh"

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
    ) -> None:
        super().__init__([], position, orientation, name, mass)
        self.vertices = as_array(vertices, "vertices", None, 3)
        indices = as_array(triangles, "triangles", None, 3)
        if not len(indices) or not np.isin(indices, np.arange(len(self.vertices))).all():
            raise ArmControlError("a mesh needs triangles, which index its vertices from 0")
        self.triangles = indices.astype(np.int64)
        self._mesh = Coverable(self.vertices.tobytes() + self.triangles.tobytes(), self._faces)
        self._covers: dict[bool, list[Piece]] = {}
        self._cover(bool(self.mass))  # Its first use may be in a hurry.

    def pieces(self, name: str, moving: bool = False) -> list[Piece]:
        """Return convex solids that hold it, and leave its hollows open."""
        cover = self._cover(moving or bool(self.mass))
        return [Piece(name, -1, self.pose @ piece.pose, *piece[3:]) for piece in cover]

    def _cover(self, moving: bool) -> list[Piece]:
        if moving not in self._covers:
            mesh = self._mesh
            hulls = mesh.moving_hulls(2 * TOLERANCE) if moving else mesh.fixed_hulls()
            self._covers[moving] = [hull("", -1, np.eye(4), *p, mesh.surface) for p in hulls.parts]
        return self._covers[moving]

    def _faces(self) -> Array:
        return np.asarray(self.vertices[self.triangles])


class Hand(NamedTuple):
    """The state of the gripper."""

    width: float | None = None
    """Between its fingers, m. With None they are where the URDF leaves them."""
    held: str = ""
    """The name of the obstacle that it holds, if any."""
    grip: Array = frozen(np.eye(4))
    """That thing's pose in the tip's frame."""


class Scene:
    """Obstacles, and perhaps a floor or table top at a height. It never changes."""

    def __init__(
        self,
        obstacles: Iterable[Obstacle] = (),
        floor: float | None = None,
        hand: Hand | None = None,
        rules: Rules | None = None,
    ) -> None:
        """With a ``hand``, the arm's shapes have its fingers, and what they hold.

        ``rules`` are a file's attached objects, padding and collision matrix. A `Scene` that is
        given as the obstacles brings its own.
        """
        self.hand = hand
        self.rules: Rules = rules or (obstacles.rules if isinstance(obstacles, Scene) else NO_RULES)
        try:
            self.obstacles = tuple(obstacles)
        except TypeError:
            raise ArmControlError(f"a scene takes a list of obstacles, got {obstacles!r}") from None
        if floor is not None:
            top = between(-1e3, 1e3).check("floor", floor)
            self.obstacles += (Box(FLOOR_SIZE, (0, 0, top - FLOOR_SIZE[2] / 2), name=FLOOR),)
        if len(self.obstacles) > MAX_OBSTACLES:
            raise ArmControlError(f"a scene may have {MAX_OBSTACLES:,} obstacles, and no more")
        for obstacle in self.obstacles:
            if not isinstance(obstacle, Obstacle):
                raise ArmControlError(f"{obstacle!r} is not a Box, Sphere, Cylinder or Mesh")
        for brought in {id(o.rules): o.rules for o in self if o.rules is not NO_RULES}.values():
            self.rules = self.rules.including(brought)
        self._framed = any(obstacle.frame for obstacle in self.obstacles)
        self._resolved: tuple[object, Scene] | None = None
        self.frees_obstacles = self.rules.frees_any(obstacle.name for obstacle in self.obstacles)
        """Whether its rules may let a link touch one of the obstacles."""

    def for_robot(self, robot: Robot) -> "Scene":
        """Return it with every pose in the root link. A frame that the robot lacks raises."""
        if not self._framed:
            return self
        if not (known := self._resolved) or known[0] is not robot.mounts:
            scene = Scene((o.for_robot(robot) for o in self), hand=self.hand, rules=self.rules)
            known = self._resolved = robot.mounts, scene
        return known[1]

    @cached_property
    def pieces(self) -> list[Piece]:
        """What is not held, as convex solids. One with no name gets its shape and its place."""
        return [
            piece
            for i, o in enumerate(self.obstacles)
            if o is not self.held
            for piece in o.pieces(o.name or f"{o.shape} {i}")
        ]

    @cached_property
    def records(self) -> bytes:
        """Those pieces, as the kernels read them."""
        return records_of(self.pieces)

    @cached_property
    def held(self) -> Obstacle | None:
        """What the gripper holds."""
        name = self.hand.held if self.hand else ""
        return self[name] if name and name in self else None

    def with_poses(self, poses: Mapping[int, Array]) -> "Scene":
        """Return it with some obstacles, given by their identity, moved."""
        moved = (o.moved(poses[o.identity]) if o.identity in poses else o for o in self)
        return Scene(moved, hand=self.hand, rules=self.rules) if poses else self

    def carried(self, tip: Array) -> dict[int, Array]:
        """Return the pose of what is held, for `with_poses`, with the tip at a pose."""
        return {self.held.identity: tip @ self.hand.grip} if self.held and self.hand else {}

    def __getitem__(self, name: str) -> Obstacle:
        """Return an obstacle by its name."""
        for obstacle in self.obstacles:
            if obstacle.name == name:
                return obstacle
        raise unknown("obstacle", name, dict.fromkeys(o.name for o in self.obstacles if o.name))

    def __contains__(self, wanted: object) -> bool:
        return any(wanted is o or wanted == o.name for o in self.obstacles)

    def __bool__(self) -> bool:
        return bool(self.obstacles or self.hand or self.rules is not NO_RULES)

    def __iter__(self) -> Iterator[Obstacle]:
        return iter(self.obstacles)

    def __len__(self) -> int:
        return len(self.obstacles)

    def __repr__(self) -> str:
        return f"<Scene of {len(self)} obstacles>"


EMPTY = Scene()


def as_scene(scene: object) -> Scene:
    """Take None as an empty scene, and a list as its obstacles."""
    if scene is None or isinstance(scene, Scene):
        return scene or EMPTY
    if not isinstance(scene, list | tuple):
        raise ArmControlError(f"scene must be a Scene, as load_scene gives, got {scene!r}")
    return Scene(scene)
