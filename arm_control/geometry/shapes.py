"""This module prepares a robot's collision shapes, and the pairs of them that can matter."""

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
    lost_shapes,
    pieces_of,
    stand_in,
    sticks,
    unguarded,
)
from arm_control.geometry.pads import only_drawn
from arm_control.geometry.pairs import Roles, choose_pairs
from arm_control.geometry.scenes.rules import NO_RULES, Rules
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.solids.convex import Piece, pack
from arm_control.geometry.solids.mesh_files import MeshTooLargeError
from arm_control.geometry.solids.meshes import oversized
from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array
from arm_control.model.description import Visual
from arm_control.model.robot import Robot

# Shapes are cached for this many states of the hand, and as many sets of rules.
_CACHE_SIZE = 4

_Row = tuple[Piece, int, bool]
"""A row is a piece, followed by its entries in `Roles`."""


class Shapes:
    """This class holds a robot's collision geometry. Get it as ``robot.shapes``.

    If the URDF has no collision shapes, its visual shapes guard the arm from a scene, but not from
    itself. The geometry never changes, and every thread makes its own `World`.
    """

    def __init__(self, robot: Robot, disabled: frozenset[frozenset[str]] | None = None) -> None:
        self.robot = robot
        self.disabled = disabled
        self.exempt = {link for pair in disabled or () if len(pair) == 1 for link in pair}
        """The SRDF lets these links touch anything."""
        links = [link for k, link in robot.description.links.items() if robot.mounts[k].body >= 0]
        self.source = "collision" if any(link.collisions for link in links) else "visual"
        self.excess: dict[str, float] = {}
        """Each link's pieces stand out from its shapes by about this much, in m."""
        self.unguarded = dict(unguarded(robot.description))
        """Each link whose collision mesh is unusable maps to the reason why."""
        rows = sorted(self._read(), key=lambda row: (row[0].body < 0, row[1] >= 0))
        self.pieces, *roles = map(list, zip(*rows, strict=True))
        for message in oversized(self.pieces):
            warn(f"{robot.name}: {message}")
        self.packed = pack(self.pieces)
        self.levers = levers_of(robot, self.packed.solids)
        self.pairs = np.zeros((0, 2), np.int64)
        self.usual = np.zeros(0)
        """Each of ``pairs``, the pieces to check, is seldom within this distance, in m."""
        if robot.has_shapes:
            known = Roles(np.array(roles[0]), np.array(roles[1]))
            self.pairs, self.usual = choose_pairs(robot, self.pieces, self.packed, known, disabled)
        self.in_cell = sum(number >= 0 for number in roles[0])
        """This many pieces, the last ones, belong to the URDF's work cell round the arm."""
        self._own = ArmShapes(
            robot, self.pieces, self.exempt, self.packed, self.pairs, self.usual, self.in_cell
        )
        self._equipped: dict[Rules, ArmShapes] = {}
        self._posed: dict[Any, ArmShapes] = {}

    def world(
        self, scene: Scene | None = None, margin: float | None = None, exact: bool = False
    ) -> World:
        """Return a new world of this arm among obstacles.

        Args:
            scene: The obstacles, if there are any.
            margin: The clearance to keep, in m. By default it is `MARGIN` times the arm's size.
            exact: Whether everything has its true size, with no padding, and no skin taken off what
                a job may touch.

        Raises:
            ArmControlError: The scene does not fit the robot.
        """
        scene = as_scene(scene).for_robot(self.robot)
        shapes = self._own if scene.rules is NO_RULES else self._with_rules(scene.rules)
        if not (hand := scene.hand):
            return World(shapes, scene, margin, padded=not exact)
        held = scene.held and (scene.held.identity, hand.held, hand.grip.tobytes())
        key = shapes, hand.width, held, exact
        shapes = self._posed.get(key) or posed(shapes, self.gripper, scene, exact)
        self._posed = dict([*self._posed.items()][1 - _CACHE_SIZE :]) | {key: shapes}
        return World(shapes, scene, margin, padded=not exact)

    @cached_property
    def gripper(self) -> Gripper | None:
        """This is the gripper that the URDF has beyond the last joint, or None.

        A robot with several tips has none, since its fingers are held.
        """
        if len(self.robot.tips) > 1:
            return None
        gripper = Gripper(self.robot, self.pieces)
        return gripper if gripper.widest else None

    def clearance(self, q: Array, scene: Any = None) -> Clearance:
        """Return the nearest pair at joint positions ``q``, as `Robot.clearance` describes."""
        return exact_clearance(self.world(scene), q)

    def collision_penalty(self, scene: Any = None) -> Any:
        """Return a function that says how near the arm is to itself, a scene or its table.

        The function takes joint positions. It gives 0 if every pair keeps twice its margin, and 1
        or more if one touches. With no obstacles, a table is assumed under the arm if the arm can
        clear one.
        """
        robot = self.robot
        scene = as_scene(scene)
        world = self.world(scene)
        if robot.has_shapes and not len(scene):
            table = self.world(Scene(scene, floor=min(robot.survey.base[2], 0.0) - 1e-3))
            if any(table.clearance(q, 1e-3).distance > 0 for q in robot.survey.q[:64]):
                world = table
        wanted = 2 * world.margins
        return lambda q: float(np.max(1 - world.distances(q) / wanted, initial=0.0))

    def summary(self, scene: Scene) -> dict[str, Any]:
        """Return what ``arm_control inspect`` shows of the shapes, as plain data."""
        names = Counter(piece.name for piece in self.pieces)
        robot = self.robot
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
            "suspect": [
                *(next(lost_shapes(robot, {name: why})) for name, why in self.unguarded.items()),
                *oversized([*self.pieces, *scene.pieces]),
            ],
        }

    def link_pairs(self) -> list[tuple[str, str]]:
        """Return the names of the pairs of links that are checked."""
        return sorted({(self.pieces[b].name, self.pieces[a].name) for a, b in self.pairs})

    def _with_rules(self, rules: Rules) -> ArmShapes:
        """Return the shapes under a scene's rules, from the cache if they are there."""
        if not (shapes := self._equipped.get(rules)):
            shapes = equipped(self._own, rules)
            self._equipped = dict([*self._equipped.items()][1 - _CACHE_SIZE :]) | {rules: shapes}
        return shapes

    def _read(self) -> list[_Row]:
        """Return every link's pieces. Visuals or capsules stand in for absent collision shapes."""
        robot = self.robot
        rows = list[_Row]()
        hand = only_drawn(robot)
        for name, link in robot.description.links.items():
            try:
                for shape in link.collisions:
                    rows += self._rows(name, shape, len(rows), guessed=False)
            except MeshTooLargeError as error:
                raise ArmControlError(f"link {name!r}: {error}") from None
            except ArmControlError as error:
                if name not in self.unguarded:
                    self.unguarded[name] = str(error)
                    (message,) = lost_shapes(robot, {name: str(error)})
                    warn(f"{robot.name}: {message}")
            bare = self.source == "visual" and (
                robot.mounts[name].body >= 0 or not robot.has_shapes
            )
            if bare or name in self.unguarded or name in hand:
                rows += self._stand_ins(name, len(rows))
        if not any(piece.body >= 0 for piece, *_ in rows):
            self.source = "skeleton"
            rows += [(piece, -1, True) for piece in sticks(robot)]
        return rows

    def _stand_ins(self, name: str, number: int) -> list[_Row]:
        """Return pieces for a link's visual shapes, or capsules if those cannot be used."""
        visuals = self.robot.description.links[name].visuals
        rows = list[_Row]()
        try:
            for shape in visuals:
                rows += self._rows(name, shape, number + len(rows), guessed=True)
        except ArmControlError:
            rows = []
        if not rows and (visuals or name in self.unguarded):
            rows = [(piece, -1, True) for piece in stand_in(self.robot, name)]
        return rows

    def _rows(self, name: str, shape: Visual, number: int, guessed: bool) -> list[_Row]:
        """Return the pieces of one shape. ``number`` tells that shape from all others."""
        robot = self.robot
        mount = self.robot.mounts[name]
        surrounds = robot.has_shapes and is_surrounding(robot, name, shape)
        allowed: float | None
        if surrounds:
            allowed = None
        elif guessed:
            allowed = np.inf
        else:
            allowed = LINK_EXCESS
        pieces, excess = pieces_of(name, mount.body, mount.offset, shape, allowed)
        self.excess[name] = max(self.excess.get(name, 0.0), excess)
        return [(piece, number if surrounds else -1, guessed) for piece in pieces]
