"""An arm among obstacles, with a workspace for asking how near things are."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.queries import Space, measure
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import Piece, pack, shrunk
from arm_control.maths.arrays import Array, Mask, Records
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot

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


class ArmShapes(NamedTuple):
    """What a `World` needs of an arm. `shapes.Shapes` says what each is."""

    robot: Robot
    pieces: list[Piece]
    exempt: set[str]
    packed: Any
    levers: Array
    pairs: Any
    usual: Any
    fingers: frozenset[str] = frozenset()
    """The links that may touch a loose thing."""


class World:
    """Its pairs are the arm's own, then each moving piece with each piece of the scene."""

    def __init__(self, shapes: ArmShapes, scene: Scene, margin: float | None = None) -> None:
        robot, first = shapes.robot, len(shapes.pieces)
        self.robot, self.scene = robot, scene
        self._first, loose = first, {o.name for o in scene if o.mass} if shapes.fingers else ()
        touchable = [k for k, piece in enumerate(scene.pieces) if piece.name in loose]
        others = [*scene.pieces, *(shrunk(scene.pieces[k], SKIN) for k in touchable)]
        self.names = [piece.name for piece in (*shapes.pieces, *others)]
        solids, ends = pack(others, shapes.packed), first + len(scene.pieces)
        grid = np.mgrid[first:ends, : len(shapes.levers)].reshape(2, -1)[::-1].T
        for core, k in enumerate(touchable, ends):  # Fingers may touch what they could grasp.
            fingers = np.array([piece.name in shapes.fingers for piece in shapes.pieces])
            grid[(grid[:, 1] == first + k) & fingers[grid[:, 0]], 1] = core
        frames, self.own = np.zeros(len(robot.bodies), FRAME), len(shapes.pairs)
        self.space = Space(robot.bodies, frames, *solids, np.ascontiguousarray(grid), shapes.levers)
        self.solid_pairs = grid[~self._stood_on()]
        """The pairs with the scene that can touch, whether or not the SRDF allows them to."""
        exempt = np.array([piece.name in shapes.exempt for piece in shapes.pieces], bool)
        pairs = np.vstack([shapes.pairs, self.solid_pairs[~exempt[self.solid_pairs[:, 0]]]])
        self.space = self.space._replace(pairs=np.ascontiguousarray(pairs))
        self.packed = tuple(self.space)
        self.margin = MARGIN * robot.survey.size if margin is None else max(margin, 1e-5)
        self.margins = np.full(len(pairs), self.margin)
        """The clearance for each pair to keep. Links that are built close together keep less."""
        self.margins[: self.own] = np.minimum(self.margin, 0.3 * shapes.usual)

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

    def between(self, pair: int) -> tuple[str, str]:
        """The names of a pair."""
        a, b = self.space.pairs[pair]
        return self.names[a], self.names[b]

    def _stood_on(self) -> Mask:
        """Which pairs are the first body and a table that it touches alike, however it turns.

        A table is level, and the base stands on it.
        """
        pairs, survey, solids = self.space.pairs, self.robot.survey, self.space.solids
        level = np.abs(solids["rotation"][:, 2]).max(axis=1) > 0.999
        stands = (solids["body"][pairs[:, 0]] == 0) & level[pairs[:, 1]]
        turns = [survey.low + share * (survey.high - survey.low) for share in (0.1, 0.45, 0.8)]
        distances = np.array([self._measure(pairs[stands], q) for q in turns])
        stands[stands] = (distances <= _TOUCH).all(axis=0) & (np.ptp(distances, axis=0) < _ALIKE)
        base = range(len(self.space.levers), self._first)
        for k in np.flatnonzero(stands) if base else ():
            under = np.array([(piece, pairs[k, 1]) for piece in base])
            stands[k] = self._measure(under, survey.low).min() <= _TOUCH
        return np.asarray(stands)

    def _measure(self, pairs: NDArray[np.int64], q: Array) -> Array:
        distances = np.empty(len(pairs))
        measure(tuple(self.space._replace(pairs=pairs)), q, 2 * _TOUCH, False, distances)
        return distances


def levers_of(robot: Robot, solids: Records) -> Array:
    """The farthest that any point of a piece can be from each joint before it."""
    moving, bodies = solids[solids["body"] >= 0], robot.bodies
    ends = np.abs(
        [robot.chain_positions(end) for end in (robot.lower.clip(-10), robot.upper.clip(max=10))]
    )
    strokes = ends.max(axis=0) * bodies["slides"][:-1]
    lengths = np.linalg.norm(bodies["offset"][:-1], axis=1) + strokes
    levers = np.zeros((len(moving), len(robot.chain)))
    for row, solid in zip(levers, moving, strict=True):
        centre, body = solid["own_centre"], solid["body"]
        for i in range(body + 1):
            own = np.linalg.norm(centre[:2] if i == body else centre) + solid["bound"]
            row[i] = 1.0 if bodies[i]["slides"] else own + lengths[i + 1 : body + 1].sum()
    return levers
