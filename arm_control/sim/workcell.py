"""What is around the simulated arm, as it truly is: obstacles, loose objects and the gripper."""

import numpy as np

from arm_control.geometry.hand import finger_gaps
from arm_control.geometry.scenes.scene import EMPTY, Hand, Obstacle, Scene
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, transform
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.sim.objects import LooseObjects

_PERIOD, _FINGER_PERIOD = 0.004, 0.02  # s between steps of the objects, and of the fingers
_STROKE = 0.5  # s from open to closed
_PADS = 0.8  # the friction of rubber
_NEAR = 0.01  # m: more than the arm moves in a period
_CLOSING = 0.1  # of the fingers' own travel, by which a thing that is between them comes nearer
_SETTLING = 6  # rounds of centring a thing and closing on it


class Workcell:
    """The fingers centre what lies between them, and hold it if their friction can."""

    blind = False

    def __init__(self, robot: Robot) -> None:
        self._robot, self._objects = robot, list[LooseObjects]()
        self.scene, self._rules = EMPTY, EMPTY.rules
        self.world: World | None = None
        self.walled = robot.has_shapes and bool(robot.shapes.in_cell)
        """Whether the URDF has a cell, which is there whatever the scene."""
        self._order: tuple[float, float] | None = None
        self._since = self._fingers_since = self._awake = 0.0
        self.moving = False
        """Whether the fingers do."""

    @property
    def width(self) -> float | None:
        """Between the fingers, m; None until they are first moved."""
        return self.scene.hand.width if self.scene.hand else None

    def poses(self, q: Array) -> dict[int, Array]:
        """Return where each loose object is, by its identity."""
        carried = self.scene.carried(self._robot.tip_pose(q)) if self.scene.held else {}
        return {o.identity: o.pose for o in self.scene if o.mass} | carried

    def set_scene(self, scene: Scene) -> None:
        """Take the obstacles. Loose ones that were here already stay where they truly are."""
        scene, self._rules = scene.for_robot(self._robot), scene.rules
        known, hand, held = (
            {o.identity: o for o in self.scene if o.mass},
            self.scene.hand,
            self.scene.held,
        )
        obstacles = [known.get(o.identity, o) for o in scene]
        if hand and not any(o is held for o in obstacles):
            hand = Hand(hand.width)
        self._adopt(obstacles, hand)

    def put_fingers(self, width: float) -> None:
        """Have them start at a width."""
        self._adopt(list(self.scene), Hand(width))

    def grip(self, width: float, force: float) -> None:
        """Have the fingers go to a width, or as far as they can with a force."""
        if self._order != (width, force):
            self._order, self.moving = (width, force), True

    def advance(self, q: Array, dt: float) -> None:
        """Let time pass, with the arm at ``q``."""
        self._since, self._fingers_since = self._since + dt, self._fingers_since + dt
        if self._order and self._fingers_since > _FINGER_PERIOD - dt / 2:
            self._work_fingers(q, self._fingers_since, *self._order)
        if self._fingers_since > _FINGER_PERIOD - dt / 2:
            self._fingers_since = 0.0
        if self._objects and self._since > _PERIOD - dt / 2:
            self._move_objects(q, self._since)
            self._since = 0.0

    def close(self) -> None:
        """Disconnect from PyBullet."""
        for objects in self._objects:
            objects.close()

    def _adopt(self, obstacles: list[Obstacle], hand: Hand | None, wakes: bool = True) -> None:
        self.scene = scene = Scene(obstacles, hand=hand, rules=self._rules)
        solid = obstacles or self.walled
        self.world = world = self._robot.shapes.world(scene, exact=True) if solid else None
        if world and not self._objects and any(o.mass for o in scene):
            shapes = self._robot.shapes.world(Scene(rules=scene.rules)).shapes
            moving = len(shapes.levers)
            self._objects.append(LooseObjects(shapes.pieces[:moving], shapes.pieces[moving:]))
        for objects in self._objects:
            objects.set_scene(scene)
            self._awake = PERSISTENCE if wakes else self._awake
        if world and self._objects:
            loose = [o.name or f"{o.shape} {k}" for k, o in enumerate(scene) if o.mass]
            self._loose_pairs = np.flatnonzero(np.isin(world.names, loose)[world.space.pairs[:, 1]])

    def _move_objects(self, q: Array, seconds: float) -> None:
        objects, world = self._objects[0], self.world
        near = world is not None and (world.distances(q, _NEAR)[self._loose_pairs] < _NEAR).any()
        closing = self.moving and self._order and self._order[0] < (self.width or 0.0)
        if world is None or (closing if near else self._awake <= 0):  # The fingers move it then.
            return
        moves = objects.step(world.space.solids, seconds)
        self._awake = PERSISTENCE if moves else self._awake - seconds
        obstacles = [objects.located(o, TOUCHING) for o in self.scene]
        if obstacles != list(self.scene):
            self._adopt(obstacles, self.scene.hand, wakes=False)

    def _work_fingers(self, q: Array, seconds: float, goal: float, force: float) -> None:
        gripper, scene = self._robot.shapes.gripper, self.scene
        width = gripper.resting if self.width is None else self.width
        stride = gripper.widest * seconds / _STROKE
        wanted = width + min(max(goal - width, -stride), stride)
        if scene.held and wanted <= width and _can_hold(scene.held, force):
            self.moving = False
            return
        poses = self.poses(q)
        obstacles = [o.moved(poses[o.identity]) if o is scene.held else o for o in scene]
        hand = self._close(q, obstacles, width, wanted, force) if wanted < width else Hand(wanted)
        self.moving = abs((hand.width or 0.0) - width) > TOUCHING
        if self.moving or hand.held or scene.held or not scene.hand:
            self._adopt(obstacles, hand)

    def _close(
        self, q: Array, things: list[Obstacle], width: float, wanted: float, force: float
    ) -> Hand:
        """Close by a stride, or until a thing stops the fingers. ``things`` may be slid aside."""
        before, after = self._gaps(q, things, width), self._gaps(q, things, wanted)
        for k, thing in enumerate(things):
            name = thing.name or f"{thing.shape} {k}"
            gaps, were = after.get(name, np.full(2, np.inf)), before.get(name, np.full(2, np.inf))
            if not (
                (gaps < 0) & (np.minimum(were, 1.0) - gaps > _CLOSING * (width - wanted))
            ).any():
                continue
            if not thing.mass:
                return Hand(width)
            tip, mount = self._robot.tip_pose(q), self._robot.mounts[self._robot.tip].offset
            way = (tip @ invert(mount))[:3, :3] @ self._robot.shapes.gripper.closing(wanted)
            way[2] *= abs(way[2]) > 1 / 2  # It slides on what it stands on.
            for _ in range(_SETTLING):
                squeezed = min(gaps.sum(), 0.0)
                slide = max(squeezed / 2 - gaps[0], 0.0) - max(squeezed / 2 - gaps[1], 0.0)
                things[k] = things[k].moved(transform(translation=slide * way) @ things[k].pose)
                wanted = min(wanted - squeezed, width)
                gaps = self._gaps(q, things, wanted).get(name, np.full(2, np.inf))
            if gaps.max() < 2 * TOUCHING and thing.name and _can_hold(thing, force):
                return Hand(wanted, thing.name, invert(tip) @ things[k].pose)
        return Hand(wanted)

    def _gaps(self, q: Array, things: list[Obstacle], width: float) -> dict[str, Array]:
        shapes = self._robot.shapes
        world = shapes.world(Scene(things, hand=Hand(width)), exact=True)
        return finger_gaps(world, shapes.gripper, q)


def _can_hold(thing: Obstacle, force: float) -> bool:
    return 2 * _PADS * force >= GRAVITY * thing.mass
