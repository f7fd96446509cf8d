"""Obstacles, in the root link."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.solids.convex import Piece, hull, primitive
from arm_control.geometry.solids.meshes import hulls_of
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import from_quaternion, transform
from arm_control.settings.kinds import between

MAX_OBSTACLES, FARTHEST = 5000, 1e4
FLOOR, FLOOR_SIZE = "floor", (200.0, 200.0, 2.0)
PLANE_SIZE = (*FLOOR_SIZE[:2], 1e-4)
"""MoveIt's planes have two sides and no thickness. A box this thin stands for one."""
WORLD_FRAMES = ("world", "map", "odom")
"""Frames that are taken as the root link, where the robot has no link of that name."""
_LENGTH = between(1e-9, FARTHEST)
_UPRIGHT = (0, 0, 0, 1)


class Obstacle:
    """A rigid thing, centred on ``position``. ``orientation`` is a quaternion [x, y, z, w]."""

    shape = ""

    def __init__(
        self, size: Iterable[float], position: ArrayLike, orientation: ArrayLike | None, name: str
    ) -> None:
        self.name = str(name)
        self.size = tuple(_LENGTH.check(f"a {self.shape}'s size", x) for x in size)
        place = as_array(position, "position", 3)
        turn = as_array(_UPRIGHT if orientation is None else orientation, "orientation", 4)
        if np.abs(place).max() > FARTHEST or not 1e-9 < np.abs(turn).max() < FARTHEST:
            raise ArmControlError(
                f"a pose must be within {FARTHEST:g} m, and its quaternion not zero"
            )
        self.pose = transform(from_quaternion(turn / np.linalg.norm(turn)), place)
        self.pose.flags.writeable = False

    def pieces(self, name: str) -> list[Piece]:
        """As convex solids."""
        return [primitive(name, -1, self.pose, self.shape, self.size)]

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
    ) -> None:
        super().__init__(as_array(size, "a box's size", 3).tolist(), position, orientation, name)


class Sphere(Obstacle):
    """A ball."""

    shape = "sphere"

    def __init__(self, radius: float, position: ArrayLike = (0, 0, 0), name: str = "") -> None:
        super().__init__([radius], position, None, name)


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
    ) -> None:
        super().__init__([radius, length], position, orientation, name)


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
    ) -> None:
        super().__init__([], position, orientation, name)
        self.vertices = as_array(vertices, "vertices", None, 3)
        indices = as_array(triangles, "triangles", None, 3)
        if not len(indices) or not np.isin(indices, np.arange(len(self.vertices))).all():
            raise ArmControlError("a mesh needs triangles, which index its vertices from 0")
        self.triangles = indices.astype(np.int64)
        self._hulls = hulls_of(self.vertices, self.triangles)

    def pieces(self, name: str) -> list[Piece]:
        """As convex solids that hold it."""
        return [hull(name, -1, self.pose, *part) for part in self._hulls.parts]


class Scene:
    """Obstacles, and perhaps a floor or table top at a height. It never changes."""

    def __init__(self, obstacles: Iterable[Obstacle] = (), floor: float | None = None) -> None:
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

    @cached_property
    def pieces(self) -> list[Piece]:
        """As convex solids. One with no name gets its shape and its place in the list."""
        return [
            p for i, o in enumerate(self.obstacles) for p in o.pieces(o.name or f"{o.shape} {i}")
        ]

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
