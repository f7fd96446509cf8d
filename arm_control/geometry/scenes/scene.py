"""This module defines a scene: the obstacles, the gripper's state, and the rules of contact."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.obstacles import Box, Obstacle
from arm_control.geometry.scenes.rules import NO_RULES, Rules
from arm_control.geometry.solids.convex import Piece, records_of
from arm_control.maths.arrays import Array, frozen
from arm_control.maths.transforms import invert
from arm_control.model.robot import Robot
from arm_control.settings.kinds import between

MAX_OBSTACLES = 5000
FLOOR = "floor"
FLOOR_SIZE = (200.0, 200.0, 2.0)  # The floor is a box with these edges, in m.
PLANE_SIZE = (*FLOOR_SIZE[:2], 1e-4)
"""MoveIt's planes have two sides and no thickness. A box this thin stands for one."""

Key: TypeAlias = tuple[str, int]
"""An obstacle is known by its name and its order within that name, or else by its identity."""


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
            return part.with_velocity(np.zeros(3)) if part.moves else part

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
