"""The methods of `Arm` that move it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from arm_control.arm.handle import Handle
from arm_control.arm.streaming import StreamingArm
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.frames import as_pose
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import from_rotation_vector, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.lines.plan import SPEED, tip_targets
from arm_control.planning.target import Target, as_target, listed
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.calls.arguments import CALLS

# A rotation is taken in steps of at most this angle, in rad, since a line turns the short way.
_LARGEST_TURN = math.pi / 2
# No wrist with cables turns by more than this, in rad, but an angle in degrees is more.
_MOST_TURNS = 2 * math.tau
# A turn that misses by less than this, in rad, is as near as a target's orientation is reached.
_TURN_TOLERANCE = 0.01


class MovingArm(StreamingArm):
    """The moves of an `Arm`. Each takes its targets to the root frame before it is sent."""

    def move_to(self, target: Target | ArrayLike, wait: bool = True) -> Handle:
        """Move to a target by any collision-free path, as fast as the limits allow.

        Args:
            target: A `Target` with a position, a pose or joint positions, or for the tip a point
                [x, y, z] in m or a (4, 4) pose. The target must have no velocity, acceleration or
                wrench.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The target is out of reach or has no free path (``unreachable``), or the
                move ends before the arm arrives.
        """
        return self._move("move", wait, target=self._in_root(target))

    def home(self, wait: bool = True) -> Handle:
        """Move to the robot's home position, or to another that is clear of the scene.

        Args:
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: There is no free path, or the move ends before the arm arrives.
        """
        return self.move_to(Target(joints=self.robot.start(None, self.scene)), wait)

    def move_linear(
        self,
        target: Target | ArrayLike | Sequence[Target],
        speed: float = SPEED,
        blend: float = 0.0,
        wait: bool = True,
    ) -> Handle:
        """Move the tip along straight lines, through one target or several.

        If no target has an orientation, the tip is free to turn on the way. To keep its
        orientation, give the first target one, or use `move_by`. A point after a pose keeps that
        pose's orientation.

        Args:
            target: A point [x, y, z] in m, a (4, 4) pose, a `Target` with a position or a pose, or
                a sequence of those.
            speed: The tip's speed along the lines, in m/s.
            blend: The distance within which corners are rounded, in m.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip cannot keep to the lines (``unreachable``), in which case the move
                does not start; or the move ends before the arm arrives.
        """
        targets = list(map(self._in_root, listed(target)))
        return self._move("line", wait, targets=targets, speed=speed, blend=blend, arc=False)

    def move_arc(
        self,
        via: Target | ArrayLike,
        target: Target | ArrayLike,
        speed: float = SPEED,
        wait: bool = True,
    ) -> Handle:
        """Move the tip along the circular arc that passes through a point and ends at a target.

        Args:
            via: The point [x, y, z] to pass through, in m. Of a `Target`, only the position is
                used.
            target: The end of the arc: a point [x, y, z] in m, a (4, 4) pose, or a `Target` with a
                position or a pose.
            speed: The tip's speed along the arc, in m/s.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip cannot keep to the arc (``unreachable``), in which case the move
                does not start; or the move ends before the arm arrives.
        """
        via, target = tip_targets([self._in_root(via), self._in_root(target)])
        if via.position is None:
            raise ArmControlError("via needs a position")
        targets = [Target(via.position), target]
        return self._move("line", wait, targets=targets, speed=speed, blend=0.0, arc=True)

    def move_by(
        self,
        offset: ArrayLike,
        frame: ArrayLike | str = "root",
        speed: float = SPEED,
        wait: bool = True,
    ) -> Handle:
        """Move the tip by an offset along a straight line, and keep its orientation.

        The offset is counted from the last goal if the arm is close to it, and otherwise from where
        the arm is. An arm with too few joints to keep its orientation only keeps to the line.

        Args:
            offset: The displacement [x, y, z], in m.
            frame: The frame whose axes the offset is given in, as for a `Target`: a (4, 4) pose,
                ``"root"``, ``"tip"`` or another name.
            speed: The tip's speed along the line, in m/s.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            ArmControlError: The frame is unknown.
            MotionError: The move fails, as in `move_linear`.
        """
        displacement = as_array(offset, "offset", 3)
        aim = self._look().aim
        pose = self.robot.tip_pose(aim)
        position = pose[:3, 3] + self._frame(frame)[:3, :3] @ displacement
        # An arm with no joints to spare for its orientation can only keep to the line.
        can_orient = self.robot.survey.pose_rank > self.robot.survey.position_rank
        orientation = to_quaternion(pose[:3, :3]) if can_orient else None
        return self._move("shift", wait, target=Target(position, orientation), speed=speed)

    def rotate_by(
        self,
        rotation: ArrayLike,
        frame: ArrayLike | str = "root",
        speed: float = SPEED,
        wait: bool = True,
    ) -> Handle:
        """Turn the tip about an axis through itself, so that it stays where it is.

        The turn is counted from the last goal or from the arm, as the offset of `move_by` is.

        Args:
            rotation: A rotation vector [x, y, z]: the axis times the angle, in rad. An angle of
                more than half a turn is not taken the short way.
            frame: The frame whose axes the rotation is given in, as for `move_by`.
            speed: The speed, in m/s, of a point that is a hand's length from the axis.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            ArmControlError: The frame is unknown, or the angle is more than two turns.
            MotionError: The arm's joints cannot turn the tip about that axis (``unreachable``), or
                the move fails as in `move_linear`.
        """
        given = as_array(rotation, "rotation", 3)
        if (angle := math.hypot(*given)) > _MOST_TURNS:
            raise ArmControlError(f"a rotation of {angle:g} rad is over two turns; give it in rad")
        aim = self._look().aim
        pose = self.robot.tip_pose(aim)
        vector = self._frame(frame)[:3, :3] @ given
        _require_can_turn(self.robot, aim, vector)
        steps = max(math.ceil(angle / _LARGEST_TURN), 1)
        turns = (from_rotation_vector(vector * (k + 1) / steps) for k in range(steps))
        targets = [Target(transform(turn @ pose[:3, :3], pose[:3, 3])) for turn in turns]
        return self._move("line", wait, targets=targets, speed=speed, blend=0.0, arc=False)

    def move_until_contact(
        self,
        direction: ArrayLike,
        force: float = 5.0,
        distance: float = 0.1,
        wait: bool = True,
        *,
        frame: ArrayLike | str = "root",
    ) -> Handle:
        """Move the tip slowly in a direction, and stop when it touches something.

        Args:
            direction: The direction [x, y, z]. Its length does not matter.
            force: The force against that direction at which the tip stops, in N.
            distance: The furthest that the tip may travel, in m.
            wait: Whether to return only when the arm has stopped.
            frame: The frame whose axes the direction is given in, as for `move_by`.

        Returns:
            The handle of the move.

        Raises:
            MotionError: Nothing is touched within the distance (``unreachable``), or the tip comes
                to rest and senses too little force (``stalled``).
        """
        given = CALLS["touch"]["direction"].check("direction", direction)
        direction = self._frame(frame)[:3, :3] @ given
        return self._move("touch", wait, direction=direction, force=force, distance=distance)

    def press(
        self,
        wrench: ArrayLike,
        seconds: float,
        wait: bool = True,
        *,
        frame: ArrayLike | str = "root",
    ) -> Handle:
        """Approach a surface along a force, and then exert a wrench on it for a time.

        Args:
            wrench: What the tip is to exert: a force [x, y, z] in N, or six numbers that are a
                force and then a torque about the tip in N·m.
            seconds: How long to press, in s, counted from when the tip senses half of the force.
            wait: Whether to return only when the press is over.
            frame: The frame whose axes the wrench is given in, as for `move_by`.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip comes to rest and senses too little force (``stalled``), or the
                press ends early.
        """
        given = CALLS["press"]["wrench"].check("wrench", wrench)
        wrench = (given.reshape(2, 3) @ self._frame(frame)[:3, :3].T).ravel()
        return self._move("press", wait, wrench=wrench, seconds=seconds)

    def execute(self, plan: Plan | Trajectory, wait: bool = True) -> Handle:
        """Carry out a plan from `plan_reach`, or play a trajectory, and then hold or balance.

        All of a trajectory is checked before the arm moves. If its first time is zero, the arm goes
        to its first point by a collision-free path. With a smooth reference, a plan or a trajectory
        is slowed if it would break the limits of smooth motion.

        Args:
            plan: A plan for `robot` that begins where the arm is, or a `Trajectory`.
            wait: Whether to return only when the arm has come to rest at the end.

        Returns:
            The handle of the move.

        Raises:
            ArmControlError: The plan is for another robot, or the trajectory passes a limit of
                position or speed.
            MotionError: The plan does not begin at the arm, or the trajectory touches something
                (``unreachable``); or the move fails.
        """
        if isinstance(plan, Trajectory):
            return self._move("play", wait, trajectory=plan)
        return self._move("execute", wait, plan=plan)

    def _frame(self, frame: ArrayLike | str) -> Array:
        """Return the (4, 4) pose of a frame, with the arm where a move would begin."""
        if isinstance(frame, str):
            return np.asarray(self._call("locate", frame=frame))
        return as_pose(frame, "frame")

    def _in_root(self, given: Target | ArrayLike) -> Target:
        """Return a target in the root frame. Only the controller's side knows all frames' names."""
        if isinstance(given, Target) and given.frame is not None:
            return given.placed(self._frame(given.frame))
        return as_target(given)


def _require_can_turn(robot: Robot, q: Array, rotation: Array) -> None:
    """Refuse a turn that an arm of few joints cannot make, since a line would leave it out."""
    if robot.survey.pose_rank < 6:
        J = robot.survey.scaled(robot.jacobian(q))
        twist = np.r_[0.0, 0.0, 0.0, rotation]
        if np.linalg.norm(J @ np.linalg.pinv(J, _TURN_TOLERANCE) @ twist - twist) > _TURN_TOLERANCE:
            raise MotionError(
                "unreachable",
                f"the arm's {robot.n} joints cannot turn the tip on the spot about that axis",
            )
