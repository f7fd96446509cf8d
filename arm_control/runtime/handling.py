"""Grasping and letting go, and keeping the controller's scene true to both."""

import math
from collections.abc import Iterator

import numpy as np

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.hand import finger_gaps
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.scales import LONGEST_DELAY
from arm_control.runtime.records import Edits, Fingers, Host

_EMPTY = 0.02  # of the widest opening: fingers that are nearer together hold nothing
_SLIP = 0.15  # of a thing's width, by which the fingers close further only if it has gone
_BETWEEN = 0.015  # m from both fingers, within which a scene may have misplaced what they hold
_PATIENCE = 10.0  # s for a stroke: the slowest grippers take three


class Handling:
    """Owns the `Edits`. Its methods are generators, as the executive's are."""

    def __init__(self, host: Host) -> None:
        self._host, self.edits, self._waiting = host, Edits(), 0
        self._holding: tuple[float, float] | None = None
        self._busy, self._watched = False, -math.inf
        self.lost = ""
        """What has been dropped, if no call has been told yet."""

    def edit(self, edits: Edits) -> Iterator[None]:
        """Change the scene, and wait until the controller has it."""
        answers = self._send(edits)
        while not answers:
            yield
        if error := answers[0]:
            raise error

    def poses(self, q: Array) -> dict[int, Array]:
        """Return where the loose objects are: by a simulator, or else as they were handled."""
        controller = self._host.controller
        return controller.scene.carried(controller.robot.tip_pose(q)) | self._host.poses()

    def grasp(self, force: float | None) -> Iterator[None]:
        """Close on whatever is there. A loose object joins the arm."""
        gripper, fingers = self._gripper()
        force, self.lost = force or gripper.force, ""
        yield from self._stroke(0.0, force)
        hand, (state, why) = Hand(width := fingers.width or 0.0), ("", "")
        scene, q = self._scene(), self._q
        if width < _EMPTY * gripper.widest:
            state, why = "empty", "nothing was grasped: the fingers have closed"
        elif name := self._between(scene, gripper, width):
            hand = Hand(
                width, name, invert(self._host.controller.robot.tip_pose(q)) @ scene[name].pose
            )
        elif name := self._between(scene, gripper, width, loose=False):
            state, why = (
                "empty",
                f"nothing was grasped: {name!r} is fixed; give it a mass to be loose",
            )
        self._holding = None if why else (width, force)
        known = [scene[name] for name in (hand.held, scene.held and scene.held.name) if name]
        yield from self.edit(self.edits.adding(*known)._replace(hand=hand))
        if why:
            raise MotionError(state, why)

    def release(self, width: float | None) -> Iterator[None]:
        """Open, and put what was held back in the scene."""
        gripper, fingers = self._gripper()
        width = gripper.widest if width is None else width
        if not width <= gripper.widest + SKIN / 2 or (self._holding and width <= self._holding[0]):
            least = (
                f"more than the {self._holding[0]:.3f} m that it holds, and "
                if self._holding
                else ""
            )
            raise ArmControlError(
                f"width must be {least}at most {gripper.widest:.3f} m, got {width:g}"
            )
        self.require_nothing_lost()
        scene = self._scene()
        now, opened = (self._gaps(scene, gripper, w) for w in (fingers.width or 0.0, width))
        for name, gaps in opened.items():
            fixed = not (name in scene and scene[name].mass)
            if fixed and gaps.min() < min(np.min(now.get(name, 0.0)), 0.0) - SKIN / 2:
                raise MotionError(
                    "stalled", f"the fingers would hit {name!r}; give a smaller width"
                )
        self._holding = None
        try:
            self._busy = True  # Or else `watch` would put back the width that they still have.
            yield from self.edit(self._let_go(scene, width))
            yield from self._stroke(width, gripper.force)
        finally:
            self._busy = False
        if abs((fingers.width or 0.0) - width) > _SLIP * gripper.widest:
            raise MotionError("stalled", f"the fingers are held at {fingers.width or 0.0:.3f} m")

    def confirm(self) -> Iterator[None]:
        """Fingers that are measured only as they grip are asked again, to see that it is there."""
        if self._holding and self._host.fingers and self._host.fingers.blind:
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
        controller, fingers = self._host.controller, self._host.fingers
        if (
            self._busy
            or self._waiting
            or abs(controller.measured_at - self._watched) < LONGEST_DELAY
        ):
            return ""
        self._watched = controller.measured_at
        if lost := self._dropped():
            return lost
        edits, poses = self.edits, self._host.poses()
        for thing in controller.scene if poses else ():
            pose = poses.get(thing.identity)
            if (
                pose is not None
                and thing is not controller.scene.held
                and np.abs(pose - thing.pose).max() > SKIN / 4
            ):
                edits = edits.adding(thing.moved(pose))
        width = fingers.width if fingers and not self._holding else None
        if fingers and fingers.blind and fingers.width is None:  # Open, they take the most room.
            width = self._gripper()[0].widest
        if width is not None and abs(width - self._modelled_width()) > SKIN / 2:
            edits = edits._replace(hand=Hand(width))
        if edits is not self.edits:
            self._send(edits)
        return ""

    @property
    def _q(self) -> Array:
        return self._host.controller.last.estimate.measured.q

    def _modelled_width(self) -> float:
        hand = self.edits.hand
        return self._gripper()[0].resting if not hand or hand.width is None else hand.width

    def _send(self, edits: Edits) -> list[ArmControlError | None]:
        before, self.edits, self._waiting = self.edits, edits, self._waiting + 1
        answers = list[ArmControlError | None]()

        def then(error: ArmControlError | None) -> None:
            self.edits, self._waiting = before if error else self.edits, self._waiting - 1
            answers.append(error)

        self._host.edit(edits, then)
        return answers

    def _gripper(self) -> tuple[Gripper, Fingers]:
        gripper, fingers = self._host.controller.robot.shapes.gripper, self._host.fingers
        if not gripper:
            raise ArmControlError(
                "there is no gripper: the URDF has no movable joint beyond the arm"
            )
        if not fingers:
            raise ArmControlError("the driver has no grip(width, force) to move the gripper with")
        return gripper, fingers

    def _scene(self) -> Scene:
        """The controller's, with each loose object where it is by now."""
        return self._host.controller.scene.with_poses(self.poses(self._q))

    def _gaps(self, scene: Scene, gripper: Gripper, width: float) -> dict[str, Array]:
        world = self._host.controller.robot.shapes.world(Scene(scene, hand=Hand(width)), exact=True)
        return finger_gaps(world, gripper, self._q)

    def _between(self, scene: Scene, gripper: Gripper, width: float, loose: bool = True) -> str:
        """Name the thing that both fingers are nearest to, and would open away from."""
        gaps, wider = (
            self._gaps(scene, gripper, w) for w in (width, min(width + _BETWEEN, gripper.widest))
        )
        found = {
            name: both.max()
            for name, both in gaps.items()
            if both.max() < _BETWEEN and (name in scene and scene[name].mass > 0) == loose
            and (loose or np.sum(wider.get(name, np.inf)) > both.sum() + _BETWEEN / 2)
        }  # fmt: skip
        return min(found, key=found.__getitem__, default="")

    def _let_go(self, scene: Scene, width: float) -> Edits:
        return self.edits.adding(*filter(None, [scene.held]))._replace(hand=Hand(width))

    def _dropped(self) -> str:
        fingers = self._host.fingers
        if not (self._holding and fingers and fingers.width is not None):
            return ""
        if abs(fingers.width - self._holding[0]) < max(_SLIP * self._holding[0], SKIN):
            return ""
        scene, self._holding = self._scene(), None
        self._send(self._let_go(scene, fingers.width))
        return f"{repr(scene.held.name) if scene.held else 'what was grasped'} has been dropped"

    def _stroke(self, width: float, force: float) -> Iterator[None]:
        fingers, began = self._gripper()[1], self._host.controller.measured_at
        try:
            self._busy = True
            fingers.grip(width, force)
            while fingers.moving:
                if self._host.controller.measured_at > began + _PATIENCE:
                    raise MotionError("stalled", f"the gripper has not finished in {_PATIENCE:g} s")
                yield
        finally:
            self._busy = False
