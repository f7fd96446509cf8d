"""This module simulates what is around the arm: obstacles, loose objects and the gripper."""

import numpy as np

from arm_control.geometry.grasps import CLOSING, SEAL, caught_by_cup, finger_gaps
from arm_control.geometry.hand import has_suction
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import EMPTY, Hand, Scene
from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, transform
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.sim.objects import LooseObjects

_PERIOD = 0.004  # The time between steps of the loose objects, in s.
_FINGER_PERIOD = 0.02  # The time between steps of the fingers, in s.
_STROKE_TIME = 0.5  # The time that the fingers take from open to closed, in s.
_PAD_FRICTION = 0.8  # The friction coefficient of the fingers' rubber pads.
_NEAR = 0.01  # This distance, in m, is more than the arm moves in one period.
# A cup draws an object in from this far, in m, so sensors' errors do not hide a seal from it.
_DRAW = 2 * SEAL
_CENTRING_ROUNDS = 6  # The number of rounds of centring an object and closing on it.


class Workcell:
    """The true state of the obstacles, the loose objects and the gripper around a robot.

    The fingers centre an object that lies between them, and hold it if their friction can bear its
    weight. A suction cup holds the loose object that its tip touches.

    Attributes:
        scene: The obstacles where they truly are. It is replaced on every change, but not while
            they only go on at their velocities.
        scene_age: The time for which they have gone on since, in s.
        world: The collision model of the arm in that scene, or None if there is nothing to touch.
        blind: Whether the fingers' width is unmeasured, which is never so in simulation.
    """

    blind = False

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._objects: list[LooseObjects] = []
        self.scene = EMPTY
        self.scene_age = 0.0
        self._given: dict[int, Obstacle] = {}
        """The obstacles with a velocity as they were given, by identity."""
        self._rules = EMPTY.rules
        self.world: World | None = None
        self.has_fixed_cell = robot.has_shapes and bool(robot.shapes.in_cell)
        """Whether the URDF has a cell, which is there whatever the scene."""
        self._grip_command: tuple[float, float] | None = None
        self._suction = 0.0
        """The weight that the suction cup can bear, in N, which is zero while it is off."""
        self._since = self._fingers_since = self._awake_time = 0.0
        self.moving = False
        """Whether the fingers are moving, or the suction cup is being switched."""

    @property
    def width(self) -> float | None:
        """The distance between the pads, in m, or None until they are first moved."""
        return self.scene.hand.width if self.scene.hand else None

    def poses(self, q: Array) -> dict[int, Array]:
        """Return each loose or moving object's (4, 4) pose, by identity, with the arm at ``q``."""
        carried = self.scene.carried(self._robot.tip_pose(q)) if self.scene.held else {}
        present = (self._present(o) for o in self.scene if o.mass or o.moves)
        return {o.identity: o.pose for o in present} | carried

    def set_scene(self, scene: Scene) -> None:
        """Replace the obstacles. Those that were loose or moving here stay where they truly are."""
        rules = scene.rules
        scene = scene.for_robot(self._robot)
        self._rules = rules
        given, self._given = self._given, {o.identity: o for o in scene if o.moves}
        going = {k for k, o in self._given.items() if o.repeats(given.get(k))}
        known = {o.identity: o for o in self.scene if o.mass or o.identity in going}
        hand = self.scene.hand
        held = self.scene.held
        # One that is given anew is a new object, even if the scene has had that very one.
        obstacles = [known.get(o.identity) or (o.moved(o.pose) if o.moves else o) for o in scene]
        if hand and not any(o is held for o in obstacles):
            hand = Hand(hand.width)
        self._replace_scene(obstacles, hand)

    def set_robot(self, robot: Robot) -> None:
        """Take the same arm with another tool. The obstacles and the fingers stay as they are."""
        self._robot = robot
        self._suction = 0.0
        self.close()
        self._objects.clear()  # Their world has the arm's old shapes.
        self._replace_scene(list(self.scene), self.scene.hand)

    def put_fingers(self, width: float) -> None:
        """Set the distance between the pads at once, in m, as at the start of a run."""
        self._replace_scene(list(self.scene), Hand(width))

    def grip(self, width: float, force: float) -> None:
        """Start moving the fingers to ``width``, in m, or as far as ``force``, in N, allows."""
        if self._grip_command != (width, force):
            self._grip_command = (width, force)
            self.moving = True

    def suck(self, on: bool, force: float) -> None:
        """Switch the suction cup on, to bear up to ``force``, in N, or off."""
        self._grip_command = None
        self._suction = force if on else 0.0
        self.moving = True

    def advance(self, q: Array, dt: float) -> None:
        """Advance the fingers and the objects by ``dt`` seconds, with the arm's joints at ``q``."""
        self._since += dt
        if self.scene.moves:
            self._move_on(dt)
        self._fingers_since += dt
        if self._fingers_since > _FINGER_PERIOD - dt / 2:
            if self._grip_command:
                self._move_fingers(q, self._fingers_since, *self._grip_command)
            elif self.moving or self._suction:
                self._work_cup(q)
            self._fingers_since = 0.0
        if self._objects and self._since > _PERIOD - dt / 2:
            self._move_objects(q, self._since)
            self._since = 0.0

    def close(self) -> None:
        """Disconnect from PyBullet."""
        for objects in self._objects:
            objects.close()

    def _present(self, obstacle: Obstacle) -> Obstacle:
        """Return an obstacle of the scene where it is by now. Physics moves a loose one."""
        return obstacle if obstacle.mass else obstacle.after(self.scene_age)

    def _move_on(self, dt: float) -> None:
        """Move the obstacles at their velocities, whatever is in their way."""
        self.scene_age += dt
        if self.world:
            self.world.advance(dt)
        for objects in self._objects:
            objects.place(self._present(o) for o in self.scene if o.moves and not o.mass)
            self._awake_time = PERSISTENCE

    def _replace_scene(
        self, obstacles: list[Obstacle], hand: Hand | None, wakes: bool = True
    ) -> None:
        """Rebuild the scene and its collision model. ``wakes`` restarts the objects' physics."""
        if self.scene.moves:
            present = {id(o): self._present(o) for o in self.scene if o.moves}
            obstacles = [present.get(id(o), o) for o in obstacles]
        self.scene_age = 0.0
        self.scene = scene = Scene(obstacles, hand=hand, rules=self._rules)
        solid = obstacles or self.has_fixed_cell
        self.world = world = self._robot.shapes.world(scene, exact=True) if solid else None
        if world and not self._objects and any(o.mass for o in scene):
            shapes = self._robot.shapes.world(Scene(rules=scene.rules)).shapes
            moving = len(shapes.levers)
            self._objects.append(LooseObjects(shapes.pieces[:moving], shapes.pieces[moving:]))
        for objects in self._objects:
            objects.set_scene(scene)
            if wakes:
                self._awake_time = PERSISTENCE
        if world and self._objects:
            loose = [o.name or f"{o.shape} {k}" for k, o in enumerate(scene) if o.mass]
            self._loose_pairs = np.flatnonzero(np.isin(world.names, loose)[world.space.pairs[:, 1]])

    def _move_objects(self, q: Array, seconds: float) -> None:
        objects = self._objects[0]
        world = self.world
        near = world is not None and (world.distances(q, _NEAR)[self._loose_pairs] < _NEAR).any()
        closing = self.moving and self._grip_command and self._grip_command[0] < (self.width or 0.0)
        # While the fingers close near an object, they move it, and the physics does not.
        if world is None or (closing if near else self._awake_time <= 0):
            return
        moves = objects.step(world.space.solids, seconds)
        self._awake_time = PERSISTENCE if moves else self._awake_time - seconds
        obstacles = [objects.located(o, TOUCHING) for o in self.scene]
        if obstacles != list(self.scene):
            self._replace_scene(obstacles, self.scene.hand, wakes=False)

    def _work_cup(self, q: Array) -> None:
        """Take hold of what the suction cup touches, or let go of what it cannot bear."""
        self.moving = False
        scene = self.scene
        if scene.held and GRAVITY * scene.held.mass > self._suction:
            self._replace_scene(self._with_held_in_place(q), Hand(self.width))
        elif self._suction and not scene.held and has_suction(self._robot):
            tip = self._robot.tip_pose(q)
            name = caught_by_cup(tip, scene, _DRAW).name
            if name and GRAVITY * scene[name].mass <= self._suction:
                hand = Hand(self.width, name, invert(tip) @ scene[name].pose)
                self._replace_scene(list(scene), hand)

    def _with_held_in_place(self, q: Array) -> list[Obstacle]:
        """Return the obstacles, with the held one where the arm has taken it."""
        poses = self.poses(q)
        held = self.scene.held
        return [o.moved(poses[o.identity]) if o is held else self._present(o) for o in self.scene]

    def _move_fingers(self, q: Array, seconds: float, goal: float, force: float) -> None:
        gripper = self._robot.shapes.gripper
        scene = self.scene
        width = gripper.resting if self.width is None else self.width
        stride = gripper.widest * seconds / _STROKE_TIME
        wanted = width + min(max(gripper.reachable(goal) - width, -stride), stride)
        if scene.held and wanted <= width and _can_hold(scene.held, force):
            self.moving = False
            return
        obstacles = self._with_held_in_place(q)
        hand = (
            self._close_fingers(q, obstacles, width, wanted, force)
            if wanted < width
            else Hand(wanted)
        )
        self.moving = abs((hand.width or 0.0) - width) > TOUCHING
        if self.moving or hand.held or scene.held or (hand.width == wanted != self.width):
            self._replace_scene(obstacles, hand)

    def _close_fingers(
        self, q: Array, things: list[Obstacle], width: float, wanted: float, force: float
    ) -> Hand:
        """Close from ``width`` to ``wanted``, or until an object stops the fingers.

        Loose objects in ``things`` may be slid aside, which changes that list in place.
        """
        before = self._gaps(q, things, width)
        after = self._gaps(q, things, wanted)
        for k, thing in enumerate(things):
            name = thing.name or f"{thing.shape} {k}"
            gaps = after.get(name, np.full(2, np.inf))
            earlier_gaps = before.get(name, np.full(2, np.inf))
            approaching = np.minimum(earlier_gaps, 1.0) - gaps > CLOSING * (width - wanted)
            if not ((gaps < 0) & approaching).any():
                continue
            if not thing.mass:  # The fingers stop just clear, so that the arm is free to leave.
                hit = (gaps < 0) & approaching
                clear = (earlier_gaps - SKIN / 2)[hit] / (earlier_gaps[hit] - gaps[hit])
                return Hand(width - max(float(np.nan_to_num(clear).min()), 0.0) * (width - wanted))
            tip = self._robot.tip_pose(q)
            mount = self._robot.mounts[self._robot.tip].offset
            direction = (tip @ invert(mount))[:3, :3] @ self._robot.shapes.gripper.closing(wanted)
            if abs(direction[2]) <= 1 / 2:  # The object slides on the surface that it stands on.
                direction[2] = 0.0
            for _ in range(_CENTRING_ROUNDS):
                squeezed = min(gaps.sum(), 0.0)
                slide = max(squeezed / 2 - gaps[0], 0.0) - max(squeezed / 2 - gaps[1], 0.0)
                things[k] = things[k].moved(
                    transform(translation=slide * direction) @ things[k].pose
                )
                wanted = min(wanted - squeezed, width)
                gaps = self._gaps(q, things, wanted).get(name, np.full(2, np.inf))
            if gaps.max() < 2 * TOUCHING and thing.name and _can_hold(thing, force):
                return Hand(wanted, thing.name, invert(tip) @ things[k].pose)
        return Hand(wanted)

    def _gaps(self, q: Array, things: list[Obstacle], width: float) -> dict[str, Array]:
        """Return each finger's distance from each object, by name, at a given width."""
        return finger_gaps(self._robot, q, Scene(things), width)


def _can_hold(thing: Obstacle, force: float) -> bool:
    """Return whether two pads that press with ``force`` bear an object's weight by friction."""
    return 2 * _PAD_FRICTION * force >= GRAVITY * thing.mass
