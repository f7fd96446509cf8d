"""This module defines obstacles. Their poses are in the root link's frame."""

import copy
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.frames import fixed_frame
from arm_control.geometry.scenes.rules import NO_RULES
from arm_control.geometry.solids.convex import Piece, hull, primitive
from arm_control.geometry.solids.hollows import TOLERANCE
from arm_control.geometry.solids.meshes import MeshHulls
from arm_control.maths.arrays import Array, as_array, frozen
from arm_control.maths.transforms import from_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.settings.kinds import between

FARTHEST = 1e4  # No size or coordinate may be larger than this, in m.
_LENGTH = between(1e-9, FARTHEST)
_UPRIGHT = (0, 0, 0, 1)
_FASTEST = 100.0  # No obstacle is faster than this, in m/s, but one that is given in mm/s is.
_AT_REST = frozen(np.zeros(3))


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
