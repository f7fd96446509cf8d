"""Grasping, releasing and editing the scene, with the controller's scene kept up to date."""

import copy
import math
from collections import ChainMap
from collections.abc import Generator, Iterator
from contextlib import contextmanager

import numpy as np

from arm_control.control.work import Worker
from arm_control.drivers.protocol import Fingers
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.hand import finger_gaps
from arm_control.geometry.scenes.scene import Hand, Obstacle, Scene
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import Edits, SceneKeeper, free_name
from arm_control.runtime.worker import result_from, single_slice_job

# Fingers that are closer than this fraction of their widest opening hold nothing.
_EMPTY_FRACTION = 0.02
# The fingers move by this fraction of a held object's width only if the object has gone.
_SLIP_FRACTION = 0.15
# An object within this distance of both fingers, in m, may be what they hold: the scene may have
# misplaced it by that much.
_GRASP_TOLERANCE = 0.015
# The time allowed for one stroke of the fingers, in s. The slowest grippers take three.
_STROKE_TIMEOUT = 10.0


class Handling:
    """The calls that work the gripper and edit the scene.

    A call that takes time is a generator, which the executive resumes after each control step.
    `Arm` documents the calls' arguments and errors.
    """

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        self._loop = loop
        self._scenes = scenes
        self._worker = worker
        self._robot: Robot = loop.controller.robot
        self._holding: tuple[float, float] | None = None
        """The width (m) and the force (N) of the present grasp, if there is one."""
        self._busy = 0
        self._watched = -math.inf
        self._edition = 0
        self._named: dict[str, int] = {}
        self.lost = ""
        """The message about a dropped object, if no call has been told of the drop yet."""

    def add(self, obstacle: Obstacle) -> Generator[None, None, str]:
        """Put an obstacle in the scene, in place of any of the same name, and return its name.

        If the arm is at rest, the call does not wait for the collision world to be rebuilt, so that
        many obstacles can be built into it at once.
        """
        obstacle = obstacle.for_robot(self._robot)
        edits = self._scenes.edits
        shape = obstacle.shape
        if not obstacle.name:
            first = self._named[shape] = self._named.get(shape, 0) + 1
            taken = ChainMap(edits.added, {each.name: each for each in self._scenes.base})  # type: ignore[arg-type]
            obstacle = copy.copy(obstacle)
            obstacle.name = free_name(shape, taken, first)
        if edits.hand and edits.hand.held == obstacle.name:
            edits = edits.removing(obstacle.name)
            self._holding = None
        self._send(edits.adding(obstacle), grows=True)
        controller = self._loop.controller
        if (controller.task and not controller.task.outcome) or controller.goal.timed:
            yield from self.settle()
        return obstacle.name

    def remove(self, name: str) -> None:
        """Take an obstacle out of the scene, or raise `ArmControlError` if its name is unknown."""
        if name not in self._scenes.edits.added:
            name = self._scenes.scene[name].name
        self._send(self._scenes.edits.removing(name))
        self._named.clear()

    def restore(self, edits: Edits) -> None:
        """Carry on with the edits of an earlier controller, and with what its gripper held."""
        self._send(edits, grows=True)
        gripper = self._robot.shapes.gripper
        hand = edits.hand
        if gripper and hand and hand.held and hand.width is not None:
            self._holding = hand.width, gripper.force

    def settle(self) -> Iterator[None]:
        """Yield until every edit that has been made here is in force."""
        return self._scenes.until(self._edition)

    def catch_up(self) -> Iterator[None]:
        """Yield until the collision world has the loose objects and the fingers as they now are.

        Raises:
            MotionError: The arm must rest, because an obstacle could not be put in the scene.
        """
        if self._scenes.unplaced:
            raise MotionError("unreachable", self._scenes.unplaced)
        if not self._busy:
            self._sync_scene()
        return self._scenes.until(self._scenes.edition)

    def poses(self) -> dict[int, Array]:
        """Return the (4, 4) poses of the loose objects, by each object's identity.

        A simulator gives the true poses. Otherwise only the held object's pose is known, from the
        tip's.
        """
        scene = self._loop.controller.scene
        known = self._loop.driver.poses()
        return scene.carried(self._robot.tip_pose(self._q)) | known if scene.held else known

    def grasp(self, force: float | None) -> Iterator[None]:
        """Close the fingers with ``force`` N, and attach any loose object in them to the arm."""
        gripper, fingers = self._gripper()
        force = force or gripper.force
        self.lost = ""
        with self._watch_suspended():
            yield from self._stroke(0.0, force)
            width = fingers.width or 0.0
            hand = Hand(width)
            why = "the fingers have closed"
            scene = self._scene()
            q = self._q
            if width >= _EMPTY_FRACTION * gripper.widest:
                found = single_slice_job(_grasped_object, self._robot, q, scene, width)
                name = yield from result_from(self._worker, found)
                why = ""
                if name and name in scene and scene[name].mass:
                    hand = Hand(width, name, invert(self._robot.tip_pose(q)) @ scene[name].pose)
                elif name:
                    why = f"{name!r} is fixed; give it a mass to be loose"
            self._holding = None if why else (width, force)
            known = [scene[name] for name in (hand.held, scene.held and scene.held.name) if name]
            self._send(self._scenes.edits.adding(*known)._replace(hand=hand))
            yield from self.settle()
        if why:
            raise MotionError("empty", f"nothing was grasped: {why}")

    def release(self, width: float | None) -> Iterator[None]:
        """Open the fingers to ``width`` m, or fully, and put what they held back in the scene."""
        gripper, fingers = self._gripper()
        width = gripper.widest if width is None else width
        if not width <= gripper.widest + SKIN / 2 or (self._holding and width <= self._holding[0]):
            held = self._holding and f"more than the {self._holding[0]:.3f} m that it holds, and "
            most = f"at most {gripper.widest:.3f} m"
            raise ArmControlError(f"width must be {held or ''}{most}, got {width:g}")
        self.require_nothing_lost()
        with self._watch_suspended():
            scene = self._scene()
            found = single_slice_job(
                _in_the_way, self._robot, self._q, scene, fingers.width or 0.0, width
            )
            if name := (yield from result_from(self._worker, found)):
                raise MotionError(
                    "stalled", f"the fingers would hit {name!r}; give a smaller width"
                )
            self._holding = None
            self._send(self._let_go(scene, width))
            yield from self.settle()
            yield from self._stroke(width, gripper.force)
        if abs((fingers.width or 0.0) - width) > _SLIP_FRACTION * gripper.widest:
            raise MotionError("stalled", f"the fingers are held at {fingers.width or 0.0:.3f} m")

    def confirm(self) -> Iterator[None]:
        """Check that the object is still held, if the fingers are measured only as they grip.

        Raises:
            MotionError: The fingers, on closing again, show that the object has been dropped.
        """
        fingers = self._loop.driver.fingers
        if self._holding and fingers and fingers.blind:
            with self._watch_suspended():
                yield from self._stroke(0.0, self._holding[1])
            self.lost = self._dropped()
            self.require_nothing_lost()

    def require_nothing_lost(self) -> None:
        """Raise `MotionError`, once, if an object was dropped while no call was running."""
        why = self.lost
        self.lost = ""
        if why:
            raise MotionError("dropped", why)

    def watch(self) -> str:
        """Update the scene for what others have done to the fingers and the loose objects.

        Returns:
            A message if the held object has been dropped, and otherwise an empty string.
        """
        if self._busy or abs(self._now - self._watched) < LONGEST_DELAY:
            return ""
        self._watched = self._now
        lost = self._dropped()
        if not lost and self._scenes.has(self._edition):
            self._sync_scene()
        return lost

    @property
    def _now(self) -> float:
        return self._loop.state.t if self._loop.state else math.nan

    @property
    def _q(self) -> Array:
        assert self._loop.state
        return self._loop.state.q

    @contextmanager
    def _watch_suspended(self) -> Iterator[None]:
        """Suspend `watch`, which would put the fingers' old width back in the scene."""
        self._busy += 1
        try:
            yield
        finally:
            self._busy -= 1

    def _sync_scene(self) -> None:
        """Edit the scene if a loose object or the fingers have moved from where it has them."""
        fingers = self._loop.driver.fingers
        edits = self._scenes.edits
        poses = self._loop.driver.poses()
        scene = self._scenes.scene
        moved = [
            thing.moved(pose)
            for thing in (scene if poses else ())
            if (pose := poses.get(thing.identity)) is not None
            and thing is not scene.held
            and np.abs(pose - thing.pose).max() > SKIN / 4
        ]
        edits = edits.adding(*moved) if moved else edits
        if fingers and not self._holding:
            gripper = self._gripper()[0]
            hand = edits.hand
            # Fingers that have not been measured are taken to be open, as they then take most room.
            width = gripper.widest if fingers.blind and fingers.width is None else fingers.width
            modelled = gripper.resting if not hand or hand.width is None else hand.width
            if width is not None and abs(width - modelled) > SKIN / 2:
                edits = edits._replace(hand=Hand(width))
        if edits is not self._scenes.edits:
            self._send(edits)

    def _send(self, edits: Edits, grows: bool = False) -> None:
        self._scenes.edit(edits, grows)
        self._edition = self._scenes.edition

    def _gripper(self) -> tuple[Gripper, Fingers]:
        """Return the gripper's model and its drive, or raise if either is missing."""
        gripper = self._robot.shapes.gripper
        fingers = self._loop.driver.fingers
        if not gripper:
            raise ArmControlError(
                "there is no gripper: the URDF has no movable joint beyond the arm"
            )
        if not fingers:
            raise ArmControlError("the driver has no grip(width, force) to move the gripper with")
        return gripper, fingers

    def _scene(self) -> Scene:
        """Return the scene, with each loose object where it is by now."""
        return self._scenes.scene.with_poses(self.poses())

    def _let_go(self, scene: Scene, width: float) -> Edits:
        """Return the edits that leave the held object where it is, with the fingers at a width."""
        return self._scenes.edits.adding(*filter(None, [scene.held]))._replace(hand=Hand(width))

    def _dropped(self) -> str:
        """Detect a drop by the fingers' width, and edit the scene. Return a message, or ``""``."""
        fingers = self._loop.driver.fingers
        if not (self._holding and fingers and fingers.width is not None):
            return ""
        if abs(fingers.width - self._holding[0]) < max(_SLIP_FRACTION * self._holding[0], SKIN):
            return ""
        scene = self._scene()
        self._holding = None
        self._send(self._let_go(scene, fingers.width))
        return f"{repr(scene.held.name) if scene.held else 'what was grasped'} has been dropped"

    def _stroke(self, width: float, force: float) -> Iterator[None]:
        """Move the fingers towards a width, and yield until they have stopped."""
        fingers = self._gripper()[1]
        began = self._now
        fingers.grip(width, force)
        while fingers.moving:
            if self._now > began + _STROKE_TIMEOUT:
                raise MotionError(
                    "stalled", f"the gripper has not finished in {_STROKE_TIMEOUT:g} s"
                )
            yield


def _gaps(robot: Robot, q: Array, scene: Scene, width: float) -> dict[str, Array]:
    """Return the fingers' distances to each obstacle, in m, when they are open to a width."""
    world = robot.shapes.world(Scene(scene, hand=Hand(width)), exact=True)
    return finger_gaps(world, robot.shapes.gripper, q)


def _grasped_object(robot: Robot, q: Array, scene: Scene, width: float) -> str:
    """Name the object nearest to both fingers: a loose one, or else a fixed one that they clamp."""
    opened = min(width + _GRASP_TOLERANCE, robot.shapes.gripper.widest)
    gaps, wider = (_gaps(robot, q, scene, each) for each in (width, opened))
    found = {
        name: (not loose, both.max())
        for name, both in gaps.items()
        for loose in [name in scene and scene[name].mass > 0]
        if both.max() < _GRASP_TOLERANCE
        and (loose or np.sum(wider.get(name, np.inf)) > both.sum() + _GRASP_TOLERANCE / 2)
    }
    return min(found, key=found.__getitem__, default="")


def _in_the_way(robot: Robot, q: Array, scene: Scene, width: float, opened: float) -> str:
    """Name a fixed obstacle that the fingers would open into, or return an empty string."""
    now = _gaps(robot, q, scene, width)
    for name, gaps in _gaps(robot, q, scene, opened).items():
        fixed = not (name in scene and scene[name].mass)
        if fixed and gaps.min() < min(np.min(now.get(name, 0.0)), 0.0) - SKIN / 2:
            return name
    return ""
