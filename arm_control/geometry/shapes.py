"""A robot's collision shapes, and the pairs of them that can matter."""

import hashlib
import io
import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, warn
from arm_control.files import cache_home, write_whole
from arm_control.geometry.arm_shapes import ArmShapes, levers_of
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.hand import posed
from arm_control.geometry.links import pieces_of, sticks, unguarded
from arm_control.geometry.queries import Space, measure
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.solids.convex import Piece, pack
from arm_control.geometry.solids.mesh_files import MeshTooLargeError
from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot

_SAMPLES = 300
_ALWAYS = 0.9  # of positions: links that touch in so many are built so, whatever an SRDF omits
_MOSTLY = 0.5  # of them: nearby links that touch more often than not have coarse shapes
_NEARBY = 3  # joints apart, as across a wrist
_POSED = 4  # states of the hand whose shapes are kept


class Shapes:
    """Without collision shapes, an arm's looks guard it from a scene, but not from itself.

    Get it as ``robot.shapes``. It never changes, and every thread makes its own `World`.
    """

    def __init__(self, robot: Robot, disabled: frozenset[frozenset[str]] | None = None) -> None:
        self.robot, self.disabled = robot, disabled
        self.exempt = {link for pair in disabled or () if len(pair) == 1 for link in pair}
        """The links that the SRDF lets touch anything."""
        self.source = "collision" if robot.has_shapes else "visual"
        self.excess: dict[str, float] = {}
        """For each link, about how far its pieces stand out from its shapes, m."""
        self.unguarded = dict(unguarded(robot.description))
        pieces = self._read()
        if not any(piece.body >= 0 for piece in pieces) and not robot.has_shapes:
            self.source, pieces = "skeleton", list(sticks(robot))
        self.pieces = sorted(pieces, key=lambda piece: piece.body < 0)
        self.packed = pack(self.pieces)
        self.levers = levers_of(robot, self.packed.solids)
        self.pairs, self.usual = np.zeros((0, 2), np.int64), np.zeros(0)
        """The pairs of pieces to check, and for each a distance that it is seldom within."""
        if robot.has_shapes:
            self._choose_pairs(disabled)
        self._own = ArmShapes(robot, self.pieces, self.exempt, self.packed, self.pairs, self.usual)
        self._posed: dict[Any, ArmShapes] = {}

    def world(
        self, scene: Scene | None = None, margin: float | None = None, exact: bool = False
    ) -> World:
        """This arm among some obstacles. What a job may touch has no skin, unless ``exact``."""
        scene = as_scene(scene)
        if not (hand := scene.hand):
            return World(self._own, scene, margin)
        key = (
            hand.width,
            scene.held and (scene.held.identity, hand.held, hand.grip.tobytes()),
            exact,
        )
        shapes = self._posed.get(key) or posed(self._own, self.gripper, scene, exact)
        self._posed = dict([*self._posed.items()][1 - _POSED :]) | {key: shapes}
        return World(shapes, scene, margin)

    @cached_property
    def gripper(self) -> Gripper | None:
        """The one that the URDF has beyond the last joint, if any."""
        gripper = Gripper(self.robot, self.pieces)
        return gripper if gripper.widest else None

    def clearance(self, q: Array, scene: Any = None) -> Clearance:
        """See `Robot.clearance`."""
        return self.world(scene).clearance(q)

    def home_penalty(self, scene: Any = None) -> Any:
        """How far positions are inside the arm itself, the scene, or the table under it."""
        robot, scene = self.robot, as_scene(scene)
        world = self.world(scene)
        if robot.has_shapes and not len(scene):
            table = self.world(Scene(floor=min(robot.survey.base[2], 0.0) - 1e-3))
            if any(table.clearance(q, 1e-3).distance > 0 for q in robot.survey.q[:64]):
                world = table
        wanted = 2 * world.margins
        return lambda q: float(np.max(1 - world.distances(q) / wanted, initial=0.0))

    def summary(self, scene: Scene) -> dict[str, Any]:
        """What ``arm_control inspect`` shows, as plain data."""
        names, robot = [piece.name for piece in self.pieces], self.robot
        nearest = None
        if robot.has_shapes or scene:
            nearest = robot.clearance(robot.start(None, scene), scene)
        return {
            "source": self.source,
            "links": {
                n: {"pieces": names.count(n), "excess": float(self.excess.get(n, 0))} for n in names
            },
            "pairs": self.link_pairs(),
            "pairs_from": "sampling" if self.disabled is None else "the SRDF",
            "obstacles": len(scene),
            "nearest_at_home": str(nearest or "nothing is near"),
            "touching_at_home": bool(nearest and nearest.distance < TOUCHING),
        }

    def link_pairs(self) -> list[tuple[str, str]]:
        """The pairs of links that are checked."""
        return sorted({(self.pieces[b].name, self.pieces[a].name) for a, b in self.pairs})

    def _read(self) -> list[Piece]:
        pieces = []
        for name, link in self.robot.description.links.items():
            mount = self.robot.mounts[name]
            for shape in link.collisions if self.robot.has_shapes else link.visuals:
                try:
                    found, excess = pieces_of(name, mount.body, mount.offset, shape)
                except ArmControlError as error:
                    if isinstance(error, MeshTooLargeError) and self.robot.has_shapes:
                        raise ArmControlError(f"link {name!r}: {error}") from None
                    if name not in self.unguarded:
                        self.unguarded[name] = str(error)
                        warn(f"{self.robot.name}: unguarded from collisions: {name} ({error})")
                    continue
                pieces += found
                self.excess[name] = max(self.excess.get(name, 0.0), excess)
        return pieces

    def _choose_pairs(self, disabled: frozenset[frozenset[str]] | None) -> None:
        """Leave out what an SRDF does, or else neighbours; and links whose shapes overlap."""
        bodies = sorted({piece.body for piece in self.pieces})

        def wanted(a: Piece, b: Piece) -> bool:
            if disabled is not None:
                return frozenset((a.name, b.name)) not in disabled
            return bodies.index(a.body) - bodies.index(b.body) > 1

        numbered = list(enumerate(self.pieces))
        rows = [
            (i, j) for i, a in numbered for j, b in numbered if a.body > b.body and wanted(a, b)
        ]
        if not rows:
            return
        pairs = np.array(rows)
        distances = self._sampled(pairs)
        names = [f"{self.pieces[i].name} {self.pieces[j].name}" for i, j in rows]
        groups, kept = np.unique(names, return_inverse=True)[1], np.ones(len(rows), bool)
        for group in range(groups.max() + 1):
            own = groups == group
            outer, inner = self.packed.solids["body"][pairs[own.argmax()]]
            coarse = disabled is None and inner >= 0 and outer - inner <= _NEARBY
            often = _MOSTLY if coarse else _ALWAYS
            kept[own] = (distances[:, own].min(axis=1) <= 0).mean() < often
        apart = np.sort(np.where(distances > 0, distances, math.inf), axis=0)
        usual = apart[(distances > 0).sum(axis=0) // 10, np.arange(len(rows))]
        self.pairs, self.usual = pairs[kept], usual[kept]

    def _sampled(self, pairs: Any) -> Array:
        """The pairs' distances at seeded positions, which are cached by content."""
        robot, enough = self.robot, 0.04 * self.robot.survey.size
        samples = np.random.default_rng(0).uniform(
            robot.survey.low, robot.survey.high, (_SAMPLES, robot.n)
        )
        placing = [
            robot.bodies[field].copy()
            for field in ("rotation", "offset", "ratio", "shift", "slides")
        ]
        content = b"".join(array.tobytes() for array in (*self.packed, pairs, samples, *placing))
        path = cache_home() / "shapes" / f"{hashlib.sha256(content).hexdigest()[:32]}.npy"
        with suppress(OSError, ValueError, EOFError):
            return np.asarray(np.load(path), float)
        frames, distances = np.zeros(len(robot.bodies), FRAME), np.zeros((_SAMPLES, len(pairs)))
        space = Space(
            robot.bodies, frames, self.packed[0].copy(), *self.packed[1:], pairs, self.levers
        )
        for q, row in zip(samples, distances, strict=True):
            measure(tuple(space), q, enough, False, row)
        np.save(data := io.BytesIO(), single := distances.astype(np.float32))
        with suppress(OSError, ArmControlError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, data.getvalue())
        return single.astype(float)
