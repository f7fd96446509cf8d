"""Grasping and letting go, and keeping the controller's scene true to both."""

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
from arm_control.runtime.worker import in_one_go, result_from

_EMPTY = 0.02  # of the widest opening: fingers that are nearer together hold nothing
_SLIP = 0.15  # of a thing's width, by which the fingers close further only if it has gone
_BETWEEN = 0.015  # m from both fingers, within which a scene may have misplaced what they hold
_PATIENCE = 10.0  # s for a stroke: the slowest grippers take three


class Handling:
    """Makes a script's edits to the scene. Its calls are generators, as those of `Moves` are."""

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        self._loop, self._scenes, self._worker = loop, scenes, worker
        self._robot: Robot = loop.controller.robot
        self._holding: tuple[float, float] | None = None
        self._busy, self._watched, self._edition = 0, -math.inf, 0
        self._named: dict[str, int] = {}
        self.lost = ""
        """What has been dropped, if no call has been told yet."""

    def add(self, obstacle: Obstacle) -> Generator[None, None, str]:
        """Put a thing in the scene, in place of any of its name, and return that name.

        If the arm is at rest, this does not wait for the world, so that many are built at once.
        """
        obstacle = obstacle.for_robot(self._robot)
        edits, shape = self._scenes.edits, obstacle.shape
        if not obstacle.name:
            first = self._named[shape] = self._named.get(shape, 0) + 1
            taken = ChainMap(edits.added, {each.name: each for each in self._scenes.base})  # type: ignore[arg-type]
            (obstacle := copy.copy(obstacle)).name = free_name(shape, taken, first)
        if edits.hand and edits.hand.held == obstacle.name:
            edits, self._holding = edits.removing(obstacle.name), None
        self._send(edits.adding(obstacle), grows=True)
        controller = self._loop.controller
        if (controller.task and not controller.task.outcome) or controller.goal.timed:
            yield from self.settle()
        return obstacle.name

    def remove(self, name: str) -> None:
        """Take a thing out of the scene. An unknown name raises."""
        if name not in self._scenes.edits.added:
            name = self._scenes.scene[name].name
        self._send(self._scenes.edits.removing(name))
        self._named.clear()

    def restore(self, edits: Edits) -> None:
        """Carry on with the edits of an earlier controller, and with what its gripper held."""
        self._send(edits, grows=True)
        gripper, hand = self._robot.shapes.gripper, edits.hand
        if gripper and hand and hand.held and hand.width is not None:
            self._holding = hand.width, gripper.force

    def settle(self) -> Iterator[None]:
        """Wait until every edit so far is in force."""
        return self._scenes.until(self._edition)

    def catch_up(self) -> Iterator[None]:
        """Wait until the controller's world has the loose objects and the fingers as they are."""
        if self._scenes.unplaced:
            raise MotionError("unreachable", self._scenes.unplaced)
        if not self._busy:
            self._follow_others()
        return self._scenes.until(self._scenes.edition)

    def poses(self) -> dict[int, Array]:
        """Return where the loose objects are: by a simulator, or else as they were handled."""
        scene, known = self._loop.controller.scene, self._loop.driver.poses()
        return scene.carried(self._robot.tip_pose(self._q)) | known if scene.held else known

    def grasp(self, force: float | None) -> Iterator[None]:
        """Close on whatever is there. A loose object joins the arm."""
        gripper, fingers = self._gripper()
        force, self.lost = force or gripper.force, ""
        with self._at_work():
            yield from self._stroke(0.0, force)
            hand, why = Hand(width := fingers.width or 0.0), "the fingers have closed"
            scene, q = self._scene(), self._q
            if width >= _EMPTY * gripper.widest:
                found = in_one_go(_between, self._robot, q, scene, width)
                name, why = (yield from result_from(self._worker, found)), ""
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
        """Open, and put what was held back in the scene."""
        gripper, fingers = self._gripper()
        width = gripper.widest if width is None else width
        if not width <= gripper.widest + SKIN / 2 or (self._holding and width <= self._holding[0]):
            held = self._holding and f"more than the {self._holding[0]:.3f} m that it holds, and "
            most = f"at most {gripper.widest:.3f} m"
            raise ArmControlError(f"width must be {held or ''}{most}, got {width:g}")
        self.require_nothing_lost()
        with self._at_work():
            scene = self._scene()
            found = in_one_go(_in_the_way, self._robot, self._q, scene, fingers.width or 0.0, width)
            if name := (yield from result_from(self._worker, found)):
                raise MotionError(
                    "stalled", f"the fingers would hit {name!r}; give a smaller width"
                )
            self._holding = None
            self._send(self._let_go(scene, width))
            yield from self.settle()
            yield from self._stroke(width, gripper.force)
        if abs((fingers.width or 0.0) - width) > _SLIP * gripper.widest:
            raise MotionError("stalled", f"the fingers are held at {fingers.width or 0.0:.3f} m")

    def confirm(self) -> Iterator[None]:
        """Fingers that are measured only as they grip are asked again, to see that it is there."""
        fingers = self._loop.driver.fingers
        if self._holding and fingers and fingers.blind:
            with self._at_work():
                yield from self._stroke(0.0, self._holding[1])
            self.lost = self._dropped()
            self.require_nothing_lost()

    def require_nothing_lost(self) -> None:
        """Raise, once, if a thing was dropped while no call was there to be told."""
        why, self.lost = self.lost, ""
        if why:
            raise MotionError("dropped", why)

    def watch(self) -> str:
        """Follow what others do to the fingers and the objects. Say if a thing has been dropped."""
        if self._busy or abs(self._now - self._watched) < LONGEST_DELAY:
            return ""
        self._watched = self._now
        if not (lost := self._dropped()) and self._scenes.has(self._edition):
            self._follow_others()
        return lost

    @property
    def _now(self) -> float:
        return self._loop.state.t if self._loop.state else math.nan

    @property
    def _q(self) -> Array:
        assert self._loop.state
        return self._loop.state.q

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        """Keep `watch` from putting back the width that the fingers still have."""
        self._busy += 1
        try:
            yield
        finally:
            self._busy -= 1

    def _follow_others(self) -> None:
        fingers, edits, poses = (
            self._loop.driver.fingers,
            self._scenes.edits,
            self._loop.driver.poses(),
        )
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
            gripper, hand = self._gripper()[0], edits.hand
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
        gripper, fingers = self._robot.shapes.gripper, self._loop.driver.fingers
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
        return self._scenes.edits.adding(*filter(None, [scene.held]))._replace(hand=Hand(width))

    def _dropped(self) -> str:
        fingers = self._loop.driver.fingers
        if not (self._holding and fingers and fingers.width is not None):
            return ""
        if abs(fingers.width - self._holding[0]) < max(_SLIP * self._holding[0], SKIN):
            return ""
        scene, self._holding = self._scene(), None
        self._send(self._let_go(scene, fingers.width))
        return f"{repr(scene.held.name) if scene.held else 'what was grasped'} has been dropped"

    def _stroke(self, width: float, force: float) -> Iterator[None]:
        fingers, began = self._gripper()[1], self._now
        fingers.grip(width, force)
        while fingers.moving:
            if self._now > began + _PATIENCE:
                raise MotionError("stalled", f"the gripper has not finished in {_PATIENCE:g} s")
            yield


def _gaps(robot: Robot, q: Array, scene: Scene, width: float) -> dict[str, Array]:
    world = robot.shapes.world(Scene(scene, hand=Hand(width)), exact=True)
    return finger_gaps(world, robot.shapes.gripper, q)


def _between(robot: Robot, q: Array, scene: Scene, width: float) -> str:
    """Name the thing that both fingers are nearest to: a loose one, or else one that they clamp."""
    opened = min(width + _BETWEEN, robot.shapes.gripper.widest)
    gaps, wider = (_gaps(robot, q, scene, each) for each in (width, opened))
    found = {
        name: (not loose, both.max())
        for name, both in gaps.items()
        for loose in [name in scene and scene[name].mass > 0]
        if both.max() < _BETWEEN
        and (loose or np.sum(wider.get(name, np.inf)) > both.sum() + _BETWEEN / 2)
    }
    return min(found, key=found.__getitem__, default="")


def _in_the_way(robot: Robot, q: Array, scene: Scene, width: float, opened: float) -> str:
    """Name a fixed thing that the fingers would open into."""
    now = _gaps(robot, q, scene, width)
    for name, gaps in _gaps(robot, q, scene, opened).items():
        fixed = not (name in scene and scene[name].mass)
        if fixed and gaps.min() < min(np.min(now.get(name, 0.0)), 0.0) - SKIN / 2:
            return name
    return ""
