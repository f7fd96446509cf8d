"""Grasping and releasing, with the controller's scene kept up to date."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial

from arm_control.control.work import Worker
from arm_control.drivers.protocol import Fingers
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.grasps import Catch, caught_by_cup, caught_by_fingers, in_the_way
from arm_control.geometry.gripper import USUAL_FORCE, Gripper
from arm_control.geometry.hand import has_suction, payload_of
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.geometry.world import SKIN
from arm_control.maths.transforms import invert
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY
from arm_control.model.tooled import bare_of
from arm_control.runtime.calls.editing import Editing, Grasp
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import Edits, SceneKeeper
from arm_control.runtime.worker import result_from, single_slice_job

# The fingers move by this fraction of a held object's width only if the object has gone.
_SLIP_FRACTION = 0.15
# The time allowed for one stroke of the fingers, in s. The slowest grippers take three.
_STROKE_TIMEOUT = 10.0
# A suction cup is asked to bear this many times a load's weight, since the arm accelerates it too.
_SUCTION_RESERVE = 2.0


class Handling(Editing):
    """The calls that work the gripper or the suction cup, beside those that edit the scene."""

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        super().__init__(loop, scenes)
        self._worker = worker
        self._busy = 0
        self._watched = -math.inf
        self.lost = ""
        """The message about a dropped object, if no call has been told of the drop yet."""
        self._fingers_model()  # Finding the pads reads meshes, which the running loop must not do.

    def restore(self, edits: Edits) -> None:
        """Carry on with the edits of an earlier controller, and with what its gripper held."""
        self._send(edits, grows=True)
        gripper = self._robot.shapes.gripper
        hand = edits.hand
        if hand and hand.held and edits.tool and edits.tool.suction:
            self._holding = Grasp(None, USUAL_FORCE)
        elif gripper and hand and hand.held and hand.width is not None:
            self._holding = Grasp(hand.width, gripper.force)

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

    def grasp(self, force: float | None) -> Iterator[None]:
        """Grasp with ``force`` N, and attach any loose object that is caught to the arm."""
        self.lost = ""
        with self._watch_suspended():
            taking = self._suck if has_suction(self._robot) else self._close_fingers
            catch = yield from taking(force)
            yield from self.settle()
        if catch.failure:
            raise MotionError("empty", f"nothing was grasped: {catch.failure}")

    def release(self, width: float | None) -> Iterator[None]:
        """Put what is held back in the scene. Fingers open to ``width`` m, or fully."""
        with self._watch_suspended():
            yield from self._vent(width) if has_suction(self._robot) else self._open_fingers(width)

    def confirm(self) -> Iterator[None]:
        """Check that the object is still held, if the fingers are measured only as they grip.

        Raises:
            MotionError: The fingers, on closing again, show that the object has been dropped.
        """
        fingers = self._loop.driver.fingers
        if self._holding and self._holding.width is not None and fingers and fingers.blind:
            with self._watch_suspended():
                yield from self._stroke(partial(fingers.grip, 0.0, self._holding.force))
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

    @contextmanager
    def _watch_suspended(self) -> Iterator[None]:
        """Suspend `watch`, which would put the fingers' old width back in the scene."""
        self._busy += 1
        try:
            yield
        finally:
            self._busy -= 1

    def _close_fingers(self, force: float | None) -> Generator[None, None, Catch]:
        """Close the fingers, edit the scene for what they have caught, and return that."""
        gripper = yield from self._gripper()
        fingers = self._drive()
        force = force or gripper.force
        self._expect_weight()
        yield from self._stroke(partial(fingers.grip, 0.0, force))
        width = gripper.reachable(fingers.width or 0.0)
        scene = self._scene()
        exact = bool(self._loop.driver.poses())
        judging = single_slice_job(caught_by_fingers, self._robot, self._q, scene, width, exact)
        catch: Catch = yield from result_from(self._worker, judging)
        self._holding = None if catch.failure else Grasp(width, force)
        self._send(self._with_hand(scene, width, catch.name))
        return catch

    def _open_fingers(self, width: float | None) -> Iterator[None]:
        """Open the fingers, unless an obstacle is in their way."""
        gripper = yield from self._gripper()
        fingers = self._drive()
        width = self._checked_width(gripper, width)
        self.require_nothing_lost()
        scene = self._scene()
        now = fingers.width or 0.0
        found = single_slice_job(in_the_way, self._robot, self._q, scene, now, width)
        if name := (yield from result_from(self._worker, found)):
            raise MotionError("stalled", f"the fingers would hit {name!r}; give a smaller width")
        self._holding = None
        self._send(self._with_hand(scene, width))
        yield from self.settle()
        yield from self._stroke(partial(fingers.grip, width, gripper.force))
        if abs(gripper.reachable(fingers.width or 0.0) - width) > _SLIP_FRACTION * gripper.widest:
            raise MotionError("stalled", f"the fingers are held at {fingers.width or 0.0:.3f} m")

    def _checked_width(self, gripper: Gripper, width: float | None) -> float:
        """Return the width to open to, in m. Fingers that cannot meet close as far as they go."""
        width = gripper.widest if width is None else width
        held = self._holding.width if self._holding else None
        if width > gripper.widest + SKIN / 2 or (held is not None and width <= held):
            least = "" if held is None else f"more than the {held:.3f} m that it holds, and "
            most = f"at most {gripper.widest:.3f} m"
            raise ArmControlError(f"width must be {least}{most}, got {width:g}")
        return gripper.reachable(width)

    def _suck(self, force: float | None) -> Generator[None, None, Catch]:
        """Switch the cup on if it touches a loose object that it can bear, and say which."""
        cup = self._drive()
        scene = self._scene()
        judging = single_slice_job(caught_by_cup, self._robot.tip_pose(self._q), scene)
        catch: Catch = yield from result_from(self._worker, judging)
        if catch.failure:
            return catch
        weight = GRAVITY * scene[catch.name].mass
        force = force or max(USUAL_FORCE, _SUCTION_RESERVE * weight)
        if force < weight:
            return Catch(failure=f"{catch.name!r} weighs {weight:.1f} N, and force is {force:g} N")
        self._expect_weight(catch.name)
        yield from self._stroke(partial(cup.suck, True, force))
        self._holding = Grasp(None, force)
        scene = self._scene()
        self._send(self._with_hand(scene, scene.hand.width if scene.hand else None, catch.name))
        return catch

    def _vent(self, width: float | None) -> Iterator[None]:
        """Switch the suction cup off."""
        if width is not None:
            raise ArmControlError("a suction tool has no width; call release() without one")
        cup = self._drive()
        self.require_nothing_lost()
        scene = self._scene()
        self._holding = None
        self._send(self._with_hand(scene, scene.hand.width if scene.hand else None))
        yield from self.settle()
        yield from self._stroke(partial(cup.suck, False, USUAL_FORCE))

    def _expect_weight(self, name: str = "") -> None:
        """Warn the controller of a loose object, by default the nearest, that is to be grasped.

        The arm may feel the object's weight before the grasp is known to have succeeded.
        """
        scene = self._scene()
        tip = self._robot.tip_pose(self._q)
        loose = [each for each in scene if each.mass and name in ("", each.name)]
        if loose:
            thing = min(loose, key=lambda each: math.dist(each.position, tip[:3, 3]))
            grasped = Scene([thing], hand=Hand(None, thing.name, invert(tip) @ thing.pose))
            if payload := payload_of(self._robot, grasped):
                self._loop.controller.estimator.sensing.handover.expect(payload)

    def _sync_scene(self) -> None:
        """Edit the scene if a loose object or the fingers have moved from where it has them."""
        fingers = self._loop.driver.fingers
        edits = self._with_moved_objects()
        if fingers and not self._holding and (gripper := self._fingers_model()):
            hand = edits.hand
            # Fingers that have not been measured are taken to be open, as they then take most room.
            width = gripper.widest if fingers.blind and fingers.width is None else fingers.width
            modelled = gripper.resting if not hand or hand.width is None else hand.width
            if width is not None and abs(gripper.reachable(width) - modelled) > SKIN / 2:
                edits = edits._replace(hand=Hand(gripper.reachable(width)))
        if not edits.hand and has_suction(self._robot):
            edits = edits._replace(hand=Hand())  # With a hand, the cup may touch loose objects.
        if edits is not self._scenes.edits:
            self._send(edits)

    def _fingers_model(self) -> Gripper | None:
        """Return the robot's gripper. No shapes are read for a robot that has no spare joint."""
        return self._robot.shapes.gripper if self._robot.held_joints else None

    def _gripper(self) -> Generator[None, None, Gripper]:
        """Return the gripper's model, or raise `ArmControlError` to say why there is none."""
        if gripper := self._fingers_model():
            return gripper
        searching = single_slice_job(_why_no_gripper, bare_of(self._robot))
        raise ArmControlError((yield from result_from(self._worker, searching)))

    def _drive(self) -> Fingers:
        """Return the drive of the gripper or the suction cup, or raise if there is none."""
        if not (fingers := self._loop.driver.fingers):
            raise ArmControlError("the driver has no grip(width, force) to move the gripper with")
        return fingers

    def _with_hand(self, scene: Scene, width: float | None, held: str = "") -> Edits:
        """Return the edits with the fingers at a width, and with an object attached if it is named.

        Whatever else was held stays where ``scene`` has it.
        """
        things = [scene.held] if scene.held else []
        hand = Hand(width)
        if held and held in scene:
            things.append(scene[held])
            hand = Hand(width, held, invert(self._robot.tip_pose(self._q)) @ scene[held].pose)
        return self._scenes.edits.adding(*things)._replace(hand=hand)

    def _dropped(self) -> str:
        """Detect a drop by the fingers' width, and edit the scene. Return a message, or ``""``."""
        fingers = self._loop.driver.fingers
        held = self._holding.width if self._holding else None
        if held is None or not fingers or fingers.width is None:
            return ""
        gripper = self._robot.shapes.gripper
        width = gripper.reachable(fingers.width)
        play = max(_SLIP_FRACTION * held, SKIN)
        # The fingers have little left to close by when a thin object has gone.
        if max(held - play, (held + gripper.narrowest) / 2) < width < held + play:
            return ""
        scene = self._scene()
        self._holding = None
        self._send(self._with_hand(scene, width))
        return f"{repr(scene.held.name) if scene.held else 'what was grasped'} has been dropped"

    def _stroke(self, begin: Callable[[], None]) -> Iterator[None]:
        """Give the drive a command, and yield until that has been carried out."""
        began = self._now
        begin()
        while self._drive().moving:
            if self._now > began + _STROKE_TIMEOUT:
                raise MotionError(
                    "stalled", f"the gripper has not finished in {_STROKE_TIMEOUT:g} s"
                )
            yield


def _why_no_gripper(robot: Robot) -> str:
    """Return the message that refuses a grasp by a robot that has no gripper."""
    return Gripper(robot, robot.shapes.pieces).refusal
