"""An arm among obstacles, with a workspace for asking how near things are."""

import copy
import html
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.queries import Space, measure, stands_near
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import Piece, pack, shrunk
from arm_control.maths.arrays import Array
from arm_control.model.kinematics import FRAME

MARGIN = 0.01
"""The clearance to keep by default, as a share of the arm's size."""
TOUCHING = 1e-4
"""The distance under which two solids count as in a collision, m."""
SKIN = 2e-3
"""How deep a touch that is meant may seem, m: twice the tolerance to which targets are reached."""

_TOUCH, _ALIKE = 1e-3, 2e-3  # m


class Clearance(NamedTuple):
    """The least distance, m, which is negative in a collision, and the two things so near."""

    distance: float
    between: tuple[str, str]

    def __str__(self) -> str:
        if not math.isfinite(self.distance):
            return "nothing is near"
        how = f"is {self.distance * 1e3:.1f} mm from" if self.distance > 0 else "touches"
        return f"{self.between[0]!r} {how} {self.between[1]!r}"


class World:
    """Its pairs are the arm's own, then each moving piece with each piece of the scene."""

    def __init__(
        self, shapes: ArmShapes, scene: Scene, margin: float | None = None,
        obstacles: list[Piece] | None = None, padded: bool = True,
    ) -> None:  # fmt: skip
        """``obstacles`` are pieces to use in place of the scene's own.

        Unless it is ``padded``, the scene's padding of links is left off.
        """
        self.shapes, self.robot, self.scene = shapes, shapes.robot, scene
        self.obstacles = others = scene.pieces if obstacles is None else obstacles
        self.own, grid = len(shapes.pairs), shapes.grid(len(others))
        if (padding := scene.rules.padding if padded else ()) or shapes.fingers:
            grid, others = self._resized(grid.copy(), dict(padding))
        self._others, frames = others, np.empty(len(self.robot.bodies), FRAME)
        same = others is scene.pieces
        solids = pack(others, shapes.packed, scene.records if same else b"")
        self.space = Space(self.robot.bodies, frames, *solids, shapes.pairs, shapes.levers)
        self.solid_pairs = self._unless_stood_on(grid)
        """The pairs with the scene that can touch, whether or not the SRDF allows them to."""
        pairs = self.solid_pairs
        pairs = pairs[shapes.guarded[pairs[:, 0]]] if shapes.exempt else pairs
        pairs = self._unless_allowed(pairs) if scene.frees_obstacles else pairs
        self.space = Space(*self.space[:5], np.concatenate([shapes.pairs, pairs]), shapes.levers)
        self.packed = tuple(self.space)
        self.margin = MARGIN * self.robot.survey.size if margin is None else max(margin, 1e-5)
        self.margins = np.empty(self.own + len(pairs))
        """The clearance for each pair to keep. Links that are built close together keep less."""
        self.margins[self.own :] = self.margin
        np.minimum(self.margin, shapes.widest_margins, out=self.margins[: self.own])

    @cached_property
    def pieces(self) -> list[Piece]:
        """The piece of each solid."""
        return [*self.shapes.pieces, *self._others]

    @cached_property
    def names(self) -> list[str]:
        """The name of each solid."""
        return [piece.name for piece in self.pieces]

    @cached_property
    def places(self) -> dict[tuple[str, int], int]:
        """The index of each solid, by its name and its order among the pieces of that name."""
        seen, places = dict[str, int](), {}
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
        other, space = copy.copy(self), self.space
        other.space = space._replace(frames=space.frames.copy(), solids=space.solids.copy())
        other.packed = tuple(other.space)
        return other

    def __len__(self) -> int:
        return len(self.margins)

    def distances(self, q: Array, enough: float | None = None) -> Array:
        """For each pair. Those over ``enough``, by default a few margins, may be too low."""
        distances = np.empty(len(self))
        measure(self.packed, q, 3 * self.margin if enough is None else enough, False, distances)
        return distances

    def clearance(self, q: Array, enough: float = math.inf) -> Clearance:
        """The nearest pair."""
        if not len(self):
            return Clearance(math.inf, ("", ""))
        distances = np.empty(len(self))
        nearest = measure(self.packed, q, enough, True, distances)
        return Clearance(float(distances[nearest]), self.between(nearest))

    def explain(self, contact: Clearance) -> str:
        """Say what touches, and for two of the arm's own links, what to do if they do not."""
        if not self.robot.description.links.keys() >= set(contact.between):
            return str(contact)
        a, b = map(html.escape, contact.between)
        cure = f'<disable_collisions link1="{a}" link2="{b}"/>'
        return f"{contact}. If only their shapes overlap, give an srdf with {cure}"

    def between(self, pair: int) -> tuple[str, str]:
        """The names of a pair."""
        a, b = self.space.pairs[pair]
        return self.names[a], self.names[b]

    def _resized(
        self, grid: NDArray[np.int64], padding: dict[str, float]
    ) -> tuple[NDArray[np.int64], list[Piece]]:
        """Pair some links with copies of the obstacles, and return the grid and all the obstacles.

        A padded link gets them grown. Fingers get loose ones shrunk, as they may touch those.
        """
        shapes, others, first = self.shapes, self.obstacles, len(self.shapes.pieces)
        links = [shapes.carriers.get(p.name, p.name) for p in shapes.pieces[: grid.shape[1]]]
        copies: list[Piece] = []
        for amount in set(padding.values()):
            padded = [padding.get(link) == amount for link in links]
            grid[:, padded, 1] += len(others) + len(copies)
            copies += [piece._replace(radius=piece.radius + amount) for piece in others]
        loose = {o.name for o in self.scene if o.mass} if shapes.fingers else ()
        fingers = [link in shapes.fingers for link in links]
        for k in [k for k, piece in enumerate(others) if piece.name in loose] if loose else ():
            grid[k, fingers, 1] = first + len(others) + len(copies)
            copies.append(shrunk(others[k], SKIN))
        return grid, [*others, *copies] if copies else others

    def _unless_allowed(self, pairs: NDArray[np.int64]) -> NDArray[np.int64]:
        """Leave out the pairs that the scene's collision matrix lets touch."""
        names, which = np.unique(self.names, return_inverse=True)
        links, allowed = np.unique(which[pairs[:, 0]]), np.zeros((len(names),) * 2, bool)
        for link in links:
            allowed[link] = [self.scene.rules.may_touch(names[link], name) for name in names]
        return np.asarray(pairs[~allowed[which[pairs[:, 0]], which[pairs[:, 1]]]])

    def _unless_stood_on(self, grid: NDArray[np.int64]) -> NDArray[np.int64]:
        """Leave out the first body with a table that it touches alike, however it turns.

        A table is level, and the base stands on it.
        """
        survey, solids, pairs = self.robot.survey, self.space.solids, grid.reshape(-1, 2)
        if not stands_near(self.space, survey.q[0], len(self.shapes.pieces), 2 * _ALIKE):
            return pairs
        level = np.abs(solids["rotation"][:, 2]).max(axis=1) > 0.999
        stands = (solids["body"][pairs[:, 0]] == 0) & level[pairs[:, 1]]
        turns = [survey.low + share * (survey.high - survey.low) for share in (0.1, 0.45, 0.8)]
        distances = np.array([self._measure(pairs[stands], q) for q in turns])
        stands[stands] = (distances <= _TOUCH).all(axis=0) & (np.ptp(distances, axis=0) < _ALIKE)
        base = range(len(self.space.levers), len(self.shapes.pieces))
        for k in np.flatnonzero(stands) if base else ():
            under = np.array([(piece, pairs[k, 1]) for piece in base])
            stands[k] = self._measure(under, survey.low).min() <= _TOUCH
        return np.asarray(pairs[~stands])

    def _measure(self, pairs: NDArray[np.int64], q: Array) -> Array:
        distances = np.empty(len(pairs))
        measure((*self.space[:5], pairs, self.space.levers), q, 2 * _TOUCH, False, distances)
        return distances
