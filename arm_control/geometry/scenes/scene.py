"""This module defines obstacles and scenes. Poses are in the root link's frame."""

import copy
import secrets
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.geometry.scenes.frames import fixed_frame
from arm_control.geometry.scenes.rules import NO_RULES, Rules
from arm_control.geometry.solids.convex import Piece, hull, primitive, records_of
from arm_control.geometry.solids.hollows import TOLERANCE
from arm_control.geometry.solids.meshes import MeshHulls
from arm_control.maths.arrays import Array, as_array, frozen
from arm_control.maths.transforms import from_quaternion, invert, transform
from arm_control.model.robot import Robot
from arm_control.settings.kinds import between

MAX_OBSTACLES = 5000
FARTHEST = 1e4  # No size or coordinate may be larger than this, in m.
FLOOR = "floor"
FLOOR_SIZE = (200.0, 200.0, 2.0)  # The floor is a box with these edges, in m.
PLANE_SIZE = (*FLOOR_SIZE[:2], 1e-4)
"""MoveIt's planes have two sides and no thickness. A box this thin stands for one."""
_LENGTH = between(1e-9, FARTHEST)
_UPRIGHT = (0, 0, 0, 1)
_FASTEST = 100.0  # No obstacle is faster than this, in m/s, but one that is given in mm/s is.
_AT_REST = frozen(np.zeros(3))

Key: TypeAlias = tuple[str, int]
"""An obstacle is known by its name and its order within that name, or else by its identity."""


class Obstacle:
    """An obstacle is a rigid object. Make a `Box`, a `Sphere`, a `Cylinder` or a `Mesh`.

    An obstacle with a ``mass``, in kg, is loose: it falls, can be pushed, and can be carried. Any
    other is fixed. ``pose`` is its read-only (4, 4) pose, and ``velocity`` the velocity that it was
    given, in m/s. A value that is out of range raises `ArmControlError`.
    """

    shape = ""
    frame = source = ""
    """Until a robot is known, ``frame`` is the link that the pose is in.

    ``source`` is the file and line that say so.
    """
    rules = NO_RULES
    """Any scene that has the obstacle obeys these attached objects and padding of its file."""
    velocity = _AT_REST
    moves = False
    """This flag says whether the obstacle has been given a velocity other than zero."""

    def __init__(
        self,
        size: Iterable[float],
        position: ArrayLike,
        orientation: ArrayLike | None,
        name: str,
        mass: float = 0.0,
        velocity: ArrayLike | None = None,
    ) -> None:
        self.name = str(name)
        self.mass = between(0, 1e4).check("mass", mass)
        self.identity = secrets.randbits(52)
        """The identity is a number that stays the same wherever the obstacle is `moved`."""
        self.size = tuple(_LENGTH.check(f"a {self.shape}'s size", x) for x in size)
        place = as_array(position, "position", 3)
        turn = as_array(_UPRIGHT if orientation is None else orientation, "orientation", 4)
        if not 1e-9 < np.abs(turn).max() < FARTHEST:
            raise ArmControlError("a pose's quaternion must not be zero, nor far from unit length")
        self.pose = transform(from_quaternion(turn / np.linalg.norm(turn)), place)
        self.pose.flags.writeable = False
        self.require_in_range()
        if velocity is not None:
            self._set_velocity(velocity)

    def _set_velocity(self, velocity: ArrayLike) -> None:
        self.velocity = frozen(as_array(velocity, "velocity", 3))
        self.moves = bool(self.velocity.any())
        if np.abs(self.velocity).max() > _FASTEST:
            raise ArmControlError(f"a velocity is in m/s, and must be within {_FASTEST:g} of zero")

    def require_in_range(self) -> None:
        """Raise if the obstacle is so far off that distances to it would lose their precision."""
        if np.abs(self.pose[:3, 3]).max() > FARTHEST:
            raise ArmControlError(f"a pose must be within {FARTHEST:g} m")

    def pieces(self, name: str, moving: bool = False) -> list[Piece]:
        """Return the obstacle as convex pieces.

        They are few if it is loose or ``moving`` with the arm.
        """
        return [primitive(name, -1, self.pose, self.shape, self.size)]

    @property
    def position(self) -> Array:
        """The position is the obstacle's centre, or a mesh's origin, in m, shape (3,)."""
        return np.array(self.pose[:3, 3])

    def moved(self, pose: Array) -> "Obstacle":
        """Return the same obstacle at another (4, 4) pose."""
        other = copy.copy(self)
        other.pose = frozen(pose)
        return other

    def with_velocity(self, velocity: ArrayLike) -> "Obstacle":
        """Return the same obstacle with another velocity [x, y, z], in m/s."""
        other = copy.copy(self)
        other._set_velocity(velocity)
        return other

    def after(self, seconds: float) -> "Obstacle":
        """Return the same obstacle where its velocity takes it in so many seconds."""
        if not (self.moves and seconds):
            return self
        place = (self.pose[:3, 3] + seconds * self.velocity).clip(-FARTHEST, FARTHEST)
        return self.moved(transform(self.pose[:3, :3], place))

    def for_robot(self, robot: Robot) -> "Obstacle":
        """Return the obstacle with its pose in the root link's frame.

        Raises:
            ArmControlError: The obstacle's frame is not a fixed frame of the robot.
        """
        if not self.frame:
            return self
        with blaming(self.source or self.name):
            frame = fixed_frame(robot, self.frame)
        other = self.moved(frame @ self.pose).with_velocity(frame[:3, :3] @ self.velocity)
        other.frame = ""
        return other

    def is_like(self, other: "Obstacle | None") -> bool:
        """Return whether another obstacle has the same shape, size and mass, wherever it is."""
        if other is None:
            return False
        return (self.shape, self.size, self.mass) == (other.shape, other.size, other.mass)

    def is_same_thing(self, other: "Obstacle | None") -> bool:
        """Return whether a namesake can be this obstacle, though its size may be misjudged."""
        return other is not None and (self.shape, self.mass) == (other.shape, other.mass)

    def repeats(self, old: "Obstacle | None") -> bool:
        """Return whether the obstacle says nothing new of the motion of an ``old`` one.

        A new obstacle with a velocity always sets off anew.
        """
        if old is None or (self.moves and self.identity != old.identity):
            return False
        same_velocity = self.velocity.tobytes() == old.velocity.tobytes()
        return same_velocity and self.pose.tobytes() == old.pose.tobytes()

    def renewed(self, name: str) -> "Obstacle":
        """Return a copy with another name and a new identity."""
        other = copy.copy(self)
        other.name = name
        other.identity = secrets.randbits(52)
        return other

    def inertia(self) -> tuple[Array, Array]:
        """Return the centre of mass, in m, and the moments of inertia about it, in kg·m².

        Both are in the obstacle's own frame, shape (3,). The obstacle is taken to be evenly solid.
        """
        centre = np.zeros(3)
        spread = np.square(self.size)
        # A mesh counts as its bounding box.
        if isinstance(self, Mesh):
            low, high = self.vertices.min(axis=0), self.vertices.max(axis=0)
            centre = (low + high) / 2
            spread = (high - low) ** 2
        if self.shape == "sphere":
            spread = np.repeat(spread * 12 / 5, 3)
        elif self.shape == "cylinder":
            spread = spread[[0, 0, 1]] * [3, 3, 1]
        return centre, self.mass * (spread.sum() - spread) / 12

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Keep a copy's pose and velocity read-only."""
        self.__dict__.update(state)
        self.pose.flags.writeable = self.velocity.flags.writeable = False

    def __repr__(self) -> str:
        place = self.pose[:3, 3].tolist()
        moving = f" moving at {self.velocity.tolist()}" if self.moves else ""
        return f"<{type(self).__name__} {self.name!r} of {self.size} at {place}{moving}>"


class Box(Obstacle):
    """A box is an obstacle with edges along its own axes.

    Args:
        size: The lengths of its edges along x, y and z, in m.
        position: Its centre in the root link's frame, in m.
        orientation: A quaternion [x, y, z, w]. By default the box is not turned.
        name: The name by which scenes and messages know it.
        mass: Its mass, in kg. With zero it is fixed, and otherwise it is loose.
        velocity: Its velocity in the root link's axes, in m/s. It sets off from ``position`` when
            the controller or the simulator gets it, and does not turn.
    """

    shape = "box"

    def __init__(
        self,
        size: ArrayLike,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
        velocity: ArrayLike | None = None,
    ) -> None:
        edges = as_array(size, "a box's size", 3).tolist()
        super().__init__(edges, position, orientation, name, mass, velocity)


class Sphere(Obstacle):
    """A sphere is an obstacle with a ``radius``, in m. Its other arguments are those of `Box`."""

    shape = "sphere"

    def __init__(
        self,
        radius: float,
        position: ArrayLike = (0, 0, 0),
        name: str = "",
        mass: float = 0.0,
        velocity: ArrayLike | None = None,
    ) -> None:
        super().__init__([radius], position, None, name, mass, velocity)


class Cylinder(Obstacle):
    """A cylinder is an obstacle whose axis is its own z.

    Its ``radius`` and its whole ``length`` are in m. Its other arguments are those of `Box`.
    """

    shape = "cylinder"

    def __init__(
        self,
        radius: float,
        length: float,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
        velocity: ArrayLike | None = None,
    ) -> None:
        super().__init__([radius, length], position, orientation, name, mass, velocity)


class Mesh(Obstacle):
    """A mesh is an obstacle made of triangles. It need not be convex.

    Args:
        vertices: The vertices in the mesh's own frame, in m, shape (vertices, 3).
        triangles: Rows of three indices into ``vertices``.
        position: The origin of the mesh's frame in the root link's frame, in m.
        orientation: A quaternion [x, y, z, w]. By default the mesh is not turned.
        name: The name by which scenes and messages know it.
        mass: Its mass, in kg. With zero it is fixed, and otherwise it is loose.
        velocity: Its velocity in the root link's axes, in m/s, as for a `Box`.
    """

    shape = "mesh"

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike | None = None,
        name: str = "",
        mass: float = 0.0,
        velocity: ArrayLike | None = None,
    ) -> None:
        super().__init__([], position, orientation, name, mass, velocity)
        self.vertices = as_array(vertices, "vertices", None, 3)
        indices = as_array(triangles, "triangles", None, 3)
        if not len(indices) or not np.isin(indices, np.arange(len(self.vertices))).all():
            raise ArmControlError("a mesh needs triangles, which index its vertices from 0")
        self.triangles = indices.astype(np.int64)
        self._mesh = MeshHulls(self.vertices.tobytes() + self.triangles.tobytes(), self._faces)
        self._covers: dict[bool, list[Piece]] = {}
        # The hulls are made now, since the first use may have no time to spare.
        self._cover(bool(self.mass))

    def pieces(self, name: str, moving: bool = False) -> list[Piece]:
        """Return convex pieces that enclose the mesh and leave its hollows open."""
        cover = self._cover(moving or bool(self.mass))
        return [Piece(name, -1, self.pose @ piece.pose, *piece[3:]) for piece in cover]

    def is_like(self, other: Obstacle | None) -> bool:
        """Return whether another obstacle is the same mesh with the same mass, wherever it is."""
        same = isinstance(other, Mesh) and other._mesh.digest == self._mesh.digest
        return same and super().is_like(other)

    is_same_thing = is_like

    def _cover(self, moving: bool) -> list[Piece]:
        if moving not in self._covers:
            mesh = self._mesh
            hulls = mesh.moving_hulls(2 * TOLERANCE) if moving else mesh.fixed_hulls()
            self._covers[moving] = [hull("", -1, np.eye(4), *p, mesh.surface) for p in hulls.parts]
        return self._covers[moving]

    def _faces(self) -> Array:
        return np.asarray(self.vertices[self.triangles])


class Hand(NamedTuple):
    """This record is the state of the gripper."""

    width: float | None = None
    """The width between the fingers is in m. With None they are where the URDF leaves them."""
    held: str = ""
    """This is the name of the obstacle that the gripper holds, or is empty."""
    grip: Array = frozen(np.eye(4))
    """The grip is the held obstacle's (4, 4) pose in the tip's frame."""


class Scene:
    """A scene is an immutable collection of obstacles. Iterate over it, or index it by name."""

    def __init__(
        self,
        obstacles: Iterable[Obstacle] = (),
        floor: float | None = None,
        hand: Hand | None = None,
        rules: Rules | None = None,
    ) -> None:
        """Check and collect the obstacles.

        Args:
            obstacles: The obstacles. Another `Scene` that is given here brings its own rules.
            floor: The height of a floor or table top in the root link's frame, in m, or None for
                none.
            hand: The state of the gripper. With one, the arm's shapes have the fingers at that
                width, and what they hold.
            rules: A file's attached objects, padding and collision matrix.

        Raises:
            ArmControlError: Something is not an obstacle, or there are more than `MAX_OBSTACLES`.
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
        self.moves = any(obstacle.moves for obstacle in self.obstacles)
        """This flag says whether an obstacle has been given a velocity."""
        self._resolved: tuple[object, Scene] | None = None
        self.frees_obstacles = self.rules.frees_any(obstacle.name for obstacle in self.obstacles)
        """This flag says whether the rules may let a link touch one of the obstacles."""

    def for_robot(self, robot: Robot) -> "Scene":
        """Return the scene with every pose in the root link's frame.

        Raises:
            ArmControlError: An obstacle's frame is not a fixed frame of the robot.
        """
        if not self._framed:
            return self
        if not (known := self._resolved) or known[0] is not robot.mounts:
            scene = Scene((o.for_robot(robot) for o in self), hand=self.hand, rules=self.rules)
            known = self._resolved = robot.mounts, scene
        return known[1]

    @cached_property
    def pieces(self) -> list[Piece]:
        """These are the convex pieces of every obstacle that is not held.

        An obstacle with no name is called by its shape and its index.
        """
        return [piece for pieces in self._pieces_of_each for piece in pieces]

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """Each of `pieces` belongs to the obstacle with this index."""
        return np.repeat(np.arange(len(self)), [len(each) for each in self._pieces_of_each])

    @cached_property
    def _pieces_of_each(self) -> list[list[Piece]]:
        return [
            [] if o is self.held else o.pieces(o.name or f"{o.shape} {i}")
            for i, o in enumerate(self.obstacles)
        ]

    @cached_property
    def records(self) -> bytes:
        """The records are `pieces` as the kernels read them."""
        return records_of(self.pieces)

    @cached_property
    def held(self) -> Obstacle | None:
        """This is the obstacle that the gripper holds, or None."""
        name = self.hand.held if self.hand else ""
        return self[name] if name and name in self else None

    @cached_property
    def keyed(self) -> dict[Key, Obstacle]:
        """This table has the obstacles, in order, by what they are known by from scene to scene."""
        keyed = dict[Key, Obstacle]()
        counts = dict[str, int]()
        for obstacle in self.obstacles:
            counts[obstacle.name] = count = counts.get(obstacle.name, 0) + 1
            key = obstacle.name, count if obstacle.name else obstacle.identity
            keyed[("", -count) if key in keyed else key] = obstacle
        return keyed

    @cached_property
    def indices(self) -> dict[Key, int]:
        """This table has the index of each obstacle of `keyed`."""
        return {key: index for index, key in enumerate(self.keyed)}

    def differs_only_in_poses(self, other: "Scene") -> bool:
        """Return whether another scene is this one but for where its obstacles are and go."""
        if other.hand is not self.hand or other.rules != self.rules or other.held is not self.held:
            return False
        pairs = zip(self.obstacles, other.obstacles, strict=False)
        return list(self.keyed) == list(other.keyed) and all(
            a is b or a.is_like(b) for a, b in pairs
        )

    def as_seen_in(self, newer: "Scene") -> "Scene":
        """Return the scene with its obstacles where a newer one has them, if it still does."""
        if newer is self:
            return self

        def seen(old: Obstacle, new: Obstacle | None) -> Obstacle:
            if new is None or old is self.held or not old.is_same_thing(new):
                return old
            return new if old.is_like(new) else old.moved(new.pose).with_velocity(new.velocity)

        obstacles = (seen(o, newer.keyed.get(key)) for key, o in self.keyed.items())
        return Scene(obstacles, hand=self.hand, rules=self.rules)

    def with_poses(self, poses: Mapping[int, Array]) -> "Scene":
        """Return the scene with obstacles moved.

        ``poses`` maps their identities to (4, 4) poses.
        """
        moved = (o.moved(poses[o.identity]) if o.identity in poses else o for o in self)
        return Scene(moved, hand=self.hand, rules=self.rules) if poses else self

    def moved(
        self, name: str, position: ArrayLike, orientation: ArrayLike | None = None
    ) -> "Scene":
        """Return the scene with an obstacle seen somewhere else, and with no velocity of its own.

        A controller that is given such scenes in turn estimates the obstacle's velocity.

        Args:
            name: The obstacle's name. Others of that name, as parts of one object, move with it.
            position: Its new position, in m.
            orientation: Its new quaternion [x, y, z, w]. By default it does not turn.

        Raises:
            ArmControlError: No obstacle has the name, or the pose is not valid.
        """
        first = self[name]
        pose = np.array(Box([1, 1, 1], position, orientation).pose)
        if orientation is None:
            pose[:3, :3] = first.pose[:3, :3]
        shift = pose @ invert(first.pose)

        def seen(part: Obstacle) -> Obstacle:
            part = part.moved(pose if part is first else shift @ part.pose)
            return part.with_velocity(_AT_REST) if part.moves else part

        obstacles = (seen(o) if o.name == name else o for o in self)
        return Scene(obstacles, hand=self.hand, rules=self.rules)

    def after(self, seconds: float) -> "Scene":
        """Return the scene with each obstacle where its velocity takes it in so many seconds."""
        if not self.moves:
            return self
        return Scene((o.after(seconds) for o in self), hand=self.hand, rules=self.rules)

    def carried(self, tip: Array) -> dict[int, Array]:
        """Return the held obstacle's pose, for `with_poses`, given the tip's (4, 4) pose."""
        return {self.held.identity: tip @ self.hand.grip} if self.held and self.hand else {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave the robot that the scene was last resolved for out of a copy."""
        return self.__dict__ | {"_resolved": None}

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
    """Return a `Scene`, taking None as an empty one and a list or tuple as its obstacles."""
    if scene is None or isinstance(scene, Scene):
        return scene or EMPTY
    if not isinstance(scene, list | tuple):
        raise ArmControlError(f"scene must be a Scene, as load_scene gives, got {scene!r}")
    return Scene(scene)
