"""A robot's collision shapes, and the pairs of them that can matter."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, warn
from arm_control.geometry.arm_shapes import ArmShapes, levers_of
from arm_control.geometry.equipping import equipped
from arm_control.geometry.exact import exact_clearance
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.hand import posed
from arm_control.geometry.links import (
    LINK_EXCESS,
    is_surrounding,
    pieces_of,
    stand_in,
    sticks,
    unguarded,
)
from arm_control.geometry.pairs import Roles, choose_pairs
from arm_control.geometry.scenes.rules import NO_RULES, Rules
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.solids.convex import Piece, pack
from arm_control.geometry.solids.mesh_files import MeshTooLargeError
from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array
from arm_control.model.description import Visual
from arm_control.model.robot import Robot

_KEPT = 4  # states of the hand, and sets of rules, whose shapes are kept

_Row = tuple[Piece, int, bool]
"""A piece, and its entries in `Roles`."""


class Shapes:
    """Without collision shapes, an arm's looks guard it from a scene, but not from itself.

    Get it as ``robot.shapes``. It never changes, and every thread makes its own `World`.
    """

    def __init__(self, robot: Robot, disabled: frozenset[frozenset[str]] | None = None) -> None:
        self.robot, self.disabled = robot, disabled
        self.exempt = {link for pair in disabled or () if len(pair) == 1 for link in pair}
        """The links that the SRDF lets touch anything."""
        links = [link for k, link in robot.description.links.items() if robot.mounts[k].body >= 0]
        self.source = "collision" if any(link.collisions for link in links) else "visual"
        self.excess: dict[str, float] = {}
        """For each link, about how far its pieces stand out from its shapes, m."""
        self.unguarded = dict(unguarded(robot.description))
        """The links whose collision meshes cannot be used, so that they have stand-ins, and why."""
        rows = sorted(self._read(), key=lambda row: (row[0].body < 0, row[1] >= 0))
        self.pieces, *roles = map(list, zip(*rows, strict=True))
        self.packed = pack(self.pieces)
        self.levers = levers_of(robot, self.packed.solids)
        self.pairs, self.usual = np.zeros((0, 2), np.int64), np.zeros(0)
        """The pairs of pieces to check, and for each a distance that it is seldom within."""
        if robot.has_shapes:
            known = Roles(np.array(roles[0]), np.array(roles[1]))
            self.pairs, self.usual = choose_pairs(robot, self.pieces, self.packed, known, disabled)
        self.in_cell = sum(number >= 0 for number in roles[0])
        """How many pieces, the last, are of the cell that the URDF has round the arm."""
        self._own = ArmShapes(
            robot, self.pieces, self.exempt, self.packed, self.pairs, self.usual, self.in_cell
        )
        self._equipped: dict[Rules, ArmShapes] = {}
        self._posed: dict[Any, ArmShapes] = {}

    def world(
        self, scene: Scene | None = None, margin: float | None = None, exact: bool = False
    ) -> World:
        """Return this arm among some obstacles. A scene that does not fit the robot raises.

        An ``exact`` world is as things truly are: with no padding, and no skin taken off what a
        job may touch.
        """
        scene = as_scene(scene).for_robot(self.robot)
        shapes = self._own if scene.rules is NO_RULES else self._under(scene.rules)
        if not (hand := scene.hand):
            return World(shapes, scene, margin, padded=not exact)
        held = scene.held and (scene.held.identity, hand.held, hand.grip.tobytes())
        key = shapes, hand.width, held, exact
        shapes = self._posed.get(key) or posed(shapes, self.gripper, scene, exact)
        self._posed = dict([*self._posed.items()][1 - _KEPT :]) | {key: shapes}
        return World(shapes, scene, margin, padded=not exact)

    @cached_property
    def gripper(self) -> Gripper | None:
        """The one that the URDF has beyond the last joint, if any."""
        gripper = Gripper(self.robot, self.pieces)
        return gripper if gripper.widest else None

    def clearance(self, q: Array, scene: Any = None) -> Clearance:
        """See `Robot.clearance`."""
        return exact_clearance(self.world(scene), q)

    def home_penalty(self, scene: Any = None) -> Any:
        """How far positions are inside the arm itself, the scene, or the table under it."""
        robot, scene = self.robot, as_scene(scene)
        world = self.world(scene)
        if robot.has_shapes and not len(scene):
            table = self.world(Scene(scene, floor=min(robot.survey.base[2], 0.0) - 1e-3))
            if any(table.clearance(q, 1e-3).distance > 0 for q in robot.survey.q[:64]):
                world = table
        wanted = 2 * world.margins
        return lambda q: float(np.max(1 - world.distances(q) / wanted, initial=0.0))

    def summary(self, scene: Scene) -> dict[str, Any]:
        """What ``arm_control inspect`` shows, as plain data."""
        names, robot = Counter(piece.name for piece in self.pieces), self.robot
        nearest = None
        if robot.has_shapes or scene:
            nearest = robot.clearance(robot.start(None, scene), scene)
        return {
            "source": self.source,
            "links": {
                n: {"pieces": names[n], "excess": float(self.excess.get(n, 0))} for n in names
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

    def _under(self, rules: Rules) -> ArmShapes:
        if not (shapes := self._equipped.get(rules)):
            shapes = equipped(self._own, rules)
            self._equipped = dict([*self._equipped.items()][1 - _KEPT :]) | {rules: shapes}
        return shapes

    def _read(self) -> list[_Row]:
        """Where collision shapes are lost or were never given, visuals stand in, or capsules."""
        robot, rows = self.robot, list[_Row]()
        for name, link in robot.description.links.items():
            try:
                for shape in link.collisions:
                    rows += self._rows(name, shape, len(rows), guessed=False)
            except MeshTooLargeError as error:
                raise ArmControlError(f"link {name!r}: {error}") from None
            except ArmControlError as error:
                if name not in self.unguarded:
                    self.unguarded[name] = str(error)
                    warn(f"{robot.name}: a stand-in guards {name} from collisions ({error})")
            bare = self.source == "visual" and (
                robot.mounts[name].body >= 0 or not robot.has_shapes
            )
            if bare or name in self.unguarded:
                rows += self._stand_ins(name, len(rows))
        if not any(piece.body >= 0 for piece, *_ in rows):
            self.source = "skeleton"
            rows += [(piece, -1, True) for piece in sticks(robot)]
        return rows

    def _stand_ins(self, name: str, number: int) -> list[_Row]:
        visuals, rows = self.robot.description.links[name].visuals, list[_Row]()
        try:
            for shape in visuals:
                rows += self._rows(name, shape, number + len(rows), guessed=True)
        except ArmControlError:
            rows = []
        if not rows and (visuals or name in self.unguarded):
            rows = [(piece, -1, True) for piece in stand_in(self.robot, name)]
        return rows

    def _rows(self, name: str, shape: Visual, number: int, guessed: bool) -> list[_Row]:
        """``number`` tells the shape from all others."""
        robot, mount = self.robot, self.robot.mounts[name]
        surrounds = robot.has_shapes and is_surrounding(robot, name, shape)
        allowed = None if surrounds else np.inf if guessed else LINK_EXCESS
        pieces, excess = pieces_of(name, mount.body, mount.offset, shape, allowed)
        self.excess[name] = max(self.excess.get(name, 0.0), excess)
        return [(piece, number if surrounds else -1, guessed) for piece in pieces]
