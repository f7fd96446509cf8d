"""This module places an arm among obstacles, and measures the distances between them."""

import copy
import html
import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.links import is_furniture
from arm_control.geometry.movers import MOVER
from arm_control.geometry.queries import Space, base_is_near, measure
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import Piece, pack, shrunk
from arm_control.maths.arrays import Array, Records
from arm_control.maths.signatures import conformed
from arm_control.maths.transforms import invert
from arm_control.model.groups import PARALLEL
from arm_control.model.kinematics import FRAME

MARGIN = 0.01
"""The default clearance to keep is this share of the arm's size."""
TOUCHING = 1e-4
"""Two solids that are nearer than this, in m, count as in a collision."""
SKIN = 2e-3
"""An intended touch may seem this deep, in m: twice the tolerance to which targets are reached."""

_TOUCH = 1e-3  # A body that is this near a table, in m, rests on it.
_NO_MOVERS = np.zeros(0, MOVER)
_ALIKE = 2e-3  # A gap that varies by less than this, in m, does not depend on the joints.


class Clearance(NamedTuple):
    """A clearance is the least ``distance``, in m, and the names of the two things so near.

    The distance is negative in a collision.
    """

    distance: float
    between: tuple[str, str]

    def __str__(self) -> str:
        if not math.isfinite(self.distance):
            return "nothing is near"
        how = f"is {self.distance * 1e3:.1f} mm from" if self.distance > 0 else "touches"
        return f"{self.between[0]!r} {how} {self.between[1]!r}"


class World:
    """A world is an arm among obstacles, with a workspace for one thread's distance queries.

    Its pairs are the arm's own, which number ``own``, and then each moving piece with each piece of
    the scene. Its length is the number of pairs, so a world with none is false.
    """

    def __init__(
        self,
        shapes: ArmShapes,
        scene: Scene,
        margin: float | None = None,
        obstacles: list[Piece] | None = None,
        padded: bool = True,
    ) -> None:
        """Pair the arm's pieces with those of a scene.

        Args:
            shapes: The arm's collision geometry.
            scene: The obstacles, with their poses in the root link's frame.
            margin: The clearance to keep, in m. By default it is `MARGIN` times the arm's size.
            obstacles: Pieces to use in place of the scene's own.
            padded: Whether the scene's padding of links applies.
        """
        self.shapes = shapes
        self.robot = shapes.robot
        self.scene = scene
        self.obstacles = others = scene.pieces if obstacles is None else obstacles
        self.own = len(shapes.pairs)
        grid = shapes.grid(len(others))
        self._originals: list[int] = []  # Each resized copy is of the piece with this index.
        padding = scene.rules.padding if padded else ()
        if padding or shapes.fingers:
            grid, others = self._resized(grid.copy(), dict(padding))
        self._others = others
        self._parts: dict[int, tuple[NDArray[np.intp], Array]] = {}  # `_solids_of` has its cache.
        frames = np.empty(len(self.robot.bodies), FRAME)
        same = others is scene.pieces
        solids = pack(others, shapes.packed, scene.records if same else b"")
        self.space = Space(self.robot.bodies, frames, *solids, shapes.pairs, shapes.levers)
        self._stood_on = set[int]()  # Some pairs with these solids have been left out.
        self.solid_pairs = self._unless_stood_on(grid)
        """These pairs with the scene can touch, whether or not the SRDF allows them to."""
        pairs = self.solid_pairs
        if shapes.exempt:
            pairs = pairs[shapes.guarded[pairs[:, 0]]]
        if scene.frees_obstacles:
            pairs = self._unless_allowed(pairs)
        self.space = Space(*self.space[:5], np.concatenate([shapes.pairs, pairs]), shapes.levers)
        self.packed = tuple(conformed(self.space))
        self.margin = MARGIN * self.robot.survey.size if margin is None else max(margin, 1e-5)
        self.margins = np.empty(self.own + len(pairs))
        """Each pair is to keep this clearance, in m. Links built close together keep less."""
        self.margins[self.own :] = self.margin
        np.minimum(self.margin, shapes.widest_margins, out=self.margins[: self.own])
        self.movers: Records = _NO_MOVERS
        """Each solid of the scene that moves has a `MOVER` record."""
        if scene.moves and obstacles is None:
            self.set_velocities(np.array([each.velocity for each in scene]))

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """Each solid belongs to the scene's obstacle with this index, and the arm's to -1."""
        owners = self.scene.owners
        return np.r_[np.full(len(self.shapes.pieces), -1), owners, owners[self._originals]]

    @property
    def velocities(self) -> Array:
        """These are the solids' velocities, in m/s, shape (solids, 3). The arm's are zero."""
        velocities = np.zeros((len(self.space.solids), 3))
        velocities[self.movers["solid"]] = self.movers["velocity"]
        return velocities

    def set_velocities(self, velocities: Array) -> None:
        """Have the obstacles go on from where they are at velocities, m/s, shape (obstacles, 3)."""
        owners = self.owners
        moving = np.append(velocities.any(axis=1), False)  # The last entry is for the arm.
        solids = np.flatnonzero(moving[owners])
        self.movers = movers = np.empty(len(solids), MOVER)
        movers["solid"] = solids
        movers["centre"] = self.space.solids["centre"][solids]
        movers["velocity"] = velocities[owners[solids]]

    def advance(self, seconds: float) -> None:
        """Move the obstacles that have a velocity on by so many seconds, in place."""
        movers = self.movers
        movers["centre"] += seconds * movers["velocity"]
        self.space.solids["centre"][movers["solid"]] = movers["centre"]

    def put(self, obstacle: int, pose: Array) -> None:
        """Move the solids of the scene's obstacle with this index to a (4, 4) pose, in place."""
        indices, own = self._solids_of(obstacle)
        poses = pose @ own
        solids = self.space.solids
        solids["rotation"][indices] = solids["own_rotation"][indices] = poses[:, :3, :3]
        solids["centre"][indices] = solids["own_centre"][indices] = poses[:, :3, 3]

    def travel(self, obstacle: int, start: Array, end: Array) -> float:
        """Return a bound on how far an obstacle's points move between two (4, 4) poses, in m."""
        indices, own = self._solids_of(obstacle)
        change = (end - start) @ own
        turned = (
            np.linalg.norm(change[:, :3, :3], axis=(1, 2)) * self.space.solids["bound"][indices]
        )
        return float((np.linalg.norm(change[:, :3, 3], axis=1) + turned).max(initial=0.0))

    def with_poses(self, poses: Mapping[int, Array], left_out: Collection[int]) -> "World":
        """Return a copy, with the same pairs, in which nothing moves.

        Args:
            poses: A (4, 4) pose for each obstacle that is to be elsewhere, by its index.
            left_out: The indices of the obstacles that the copy's scene is not to list.
        """
        other = self.copy()
        other.movers = _NO_MOVERS
        other.owners = self.owners
        other._others = others = list(self._others)
        for obstacle, pose in poses.items():
            other.put(obstacle, pose)
            indices, own = self._solids_of(obstacle)
            for k, placed in zip(indices - len(self.shapes.pieces), pose @ own, strict=True):
                others[k] = others[k]._replace(pose=placed)
        other.obstacles = others[: len(self.obstacles)]
        other.pieces = [*self.shapes.pieces, *others]
        kept = ((k, o) for k, o in enumerate(self.scene) if k not in left_out)
        obstacles = (o.moved(poses[k]) if k in poses else o for k, o in kept)
        other.scene = Scene(obstacles, hand=self.scene.hand, rules=self.scene.rules)
        return other

    def stood_on(self, obstacle: int) -> bool:
        """Return whether pairs with an obstacle were left out, since the arm stood on it."""
        return not self._stood_on.isdisjoint(self._solids_of(obstacle)[0].tolist())

    def touches_base(self, obstacle: int) -> bool:
        """Return whether an obstacle now touches a body on the base, as a table under it does."""
        solids = self._solids_of(obstacle)[0]
        own = self.space.solids[: len(self.space.levers)]
        lowest = np.flatnonzero(self.robot.bodies["parent"][own["body"]] < 0)
        pairs = np.column_stack([lowest.repeat(len(solids)), np.tile(solids, len(lowest))])
        return bool(len(pairs) and self._measure(pairs, self.robot.survey.low).min() <= _TOUCH)

    def follow(self, original: "World") -> None:
        """Put the obstacles of this `copy` where they now are in the world that it is a copy of."""
        self.space.solids[:] = original.space.solids
        self.movers = original.movers.copy()

    @cached_property
    def pieces(self) -> list[Piece]:
        """This list has the piece of each solid."""
        return [*self.shapes.pieces, *self._others]

    @cached_property
    def names(self) -> list[str]:
        """This list has the name of each solid."""
        return [piece.name for piece in self.pieces]

    @cached_property
    def places(self) -> dict[tuple[str, int], int]:
        """This table gives each solid's index, by its name and its order within that name."""
        seen = dict[str, int]()
        places = {}
        for index, name in enumerate(self.names):
            seen[name] = seen.get(name, 0) + 1
            places[name, seen[name]] = index
        return places

    def contact_pairs(self) -> NDArray[np.int64]:
        """Return the pairs that push on each other: the arm's with the scene and with its cell."""
        own = self.shapes.pairs
        return np.vstack([own[own[:, 1] >= self.shapes.first_obstacle], self.solid_pairs])

    def copy(self) -> "World":
        """Return the same world with a workspace of its own, for another thread."""
        other = copy.copy(self)
        space = self.space
        other.space = space._replace(frames=space.frames.copy(), solids=space.solids.copy())
        other.packed = tuple(conformed(other.space))
        other.movers = self.movers.copy() if len(self.movers) else _NO_MOVERS
        return other

    def __len__(self) -> int:
        return len(self.margins)

    def distances(self, q: Array, enough: float | None = None) -> Array:
        """Return the signed distance of each pair, in m.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            enough: The distance, in m, over which a result may be too low. By default it is three
                margins.
        """
        distances = np.empty(len(self))
        measure(self.packed, q, 3 * self.margin if enough is None else enough, False, distances)
        return distances

    def clearance(self, q: Array, enough: float = math.inf) -> Clearance:
        """Return the nearest pair at ``q``. A distance over ``enough``, in m, may be too low."""
        if not len(self):
            return Clearance(math.inf, ("", ""))
        distances = np.empty(len(self))
        nearest = measure(self.packed, q, enough, True, distances)
        return Clearance(float(distances[nearest]), self.between(nearest))

    def explain(self, contact: Clearance) -> str:
        """Say what touches, and for two of the arm's own links, what to do if they do not."""
        if not all(map(self._is_of_the_robot, contact.between)):
            return str(contact)
        a, b = map(html.escape, contact.between)
        cure = f'<disable_collisions link1="{a}" link2="{b}"/>'
        return f"{contact}. If only their shapes overlap, give an srdf with {cure}"

    def between(self, pair: int) -> tuple[str, str]:
        """Return the names of the two things in the pair with this index."""
        a, b = self.space.pairs[pair]
        return self.names[a], self.names[b]

    def _solids_of(self, obstacle: int) -> tuple[NDArray[np.intp], Array]:
        """Return the indices of an obstacle's solids, and their (4, 4) poses in its own frame."""
        if obstacle not in self._parts:
            indices = np.flatnonzero(self.owners == obstacle)
            poses = [self._others[k].pose for k in indices - len(self.shapes.pieces)]
            frame = invert(self.scene.obstacles[obstacle].pose)
            self._parts[obstacle] = indices, frame @ np.reshape(poses, (-1, 4, 4))
        return self._parts[obstacle]

    def _is_of_the_robot(self, name: str) -> bool:
        """Return whether a name is a link of the robot itself, and not an obstacle or its cell."""
        link = self.robot.description.links.get(name)
        if not link:
            return False
        # No wall or fixture is a ball, but makers put one round a head or a sensor.
        if {shape.shape for shape in link.collisions} == {"sphere"}:
            return True
        cell = self.shapes.pieces[self.shapes.first_obstacle :]
        return not is_furniture(self.robot, name) and all(piece.name != name for piece in cell)

    def _resized(
        self, grid: NDArray[np.int64], padding: dict[str, float]
    ) -> tuple[NDArray[np.int64], list[Piece]]:
        """Pair some links with copies of the obstacles, and return the grid and all the obstacles.

        A padded link gets them grown. Fingers get loose ones shrunk, as they may touch those.
        """
        shapes = self.shapes
        others = self.obstacles
        first = len(self.shapes.pieces)
        links = [shapes.carriers.get(p.name, p.name) for p in shapes.pieces[: grid.shape[1]]]
        copies: list[Piece] = []
        for amount in set(padding.values()):
            padded = [padding.get(link) == amount for link in links]
            grid[:, padded, 1] += len(others) + len(copies)
            copies += [piece._replace(radius=piece.radius + amount) for piece in others]
            self._originals += range(len(others))
        loose = {o.name for o in self.scene if o.mass} if shapes.fingers else ()
        fingers = [link in shapes.fingers for link in links]
        if loose:
            for k, piece in enumerate(others):
                if piece.name in loose:
                    grid[k, fingers, 1] = first + len(others) + len(copies)
                    copies.append(shrunk(piece, SKIN))
                    self._originals.append(k)
        return grid, [*others, *copies] if copies else others

    def _unless_allowed(self, pairs: NDArray[np.int64]) -> NDArray[np.int64]:
        """Leave out the pairs that the scene's collision matrix lets touch."""
        names, which = np.unique(self.names, return_inverse=True)
        links = np.unique(which[pairs[:, 0]])
        allowed = np.zeros((len(names),) * 2, bool)
        for link in links:
            allowed[link] = [self.scene.rules.may_touch(names[link], name) for name in names]
        return np.asarray(pairs[~allowed[which[pairs[:, 0]], which[pairs[:, 1]]]])

    def _unless_stood_on(self, grid: NDArray[np.int64]) -> NDArray[np.int64]:
        """Leave out the pairs of an arm's first body with a table that it touches however it turns.

        A table is level, or is tilted as the arm is mounted, and the base stands on it.
        """
        survey = self.robot.survey
        solids = self.space.solids
        pairs = grid.reshape(-1, 2)
        if not base_is_near(self.space, survey.q[0], len(self.shapes.pieces), 2 * _ALIKE):
            return pairs
        normals = [(0.0, 0.0, 1.0), *(group.mounting[:, 2] for group in self.robot.groups.values())]
        level = np.abs(np.array(normals) @ solids["rotation"]).max(axis=(1, 2)) > PARALLEL
        on_base = self.robot.bodies["parent"][solids["body"][pairs[:, 0]]] < 0
        stands = on_base & level[pairs[:, 1]]
        turns = [survey.low + share * (survey.high - survey.low) for share in (0.1, 0.45, 0.8)]
        distances = np.array([self._measure(pairs[stands], q) for q in turns])
        stands[stands] = (distances <= _TOUCH).all(axis=0) & (np.ptp(distances, axis=0) < _ALIKE)
        base = range(len(self.space.levers), len(self.shapes.pieces))
        for k in np.flatnonzero(stands) if base else ():
            under = np.array([(piece, pairs[k, 1]) for piece in base])
            stands[k] = self._measure(under, survey.low).min() <= _TOUCH
        self._stood_on.update(pairs[stands, 1].tolist())
        return np.asarray(pairs[~stands])

    def _measure(self, pairs: NDArray[np.int64], q: Array) -> Array:
        distances = np.empty(len(pairs))
        measure((*self.space[:5], pairs, self.space.levers), q, 2 * _TOUCH, False, distances)
        return distances
