"""FollowJointTrajectory and ``controller_state``, for MoveIt. This module needs control_msgs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.duration import Duration
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectoryPoint

from arm_control.errors import ArmControlError
from arm_control.ros.following import INVALID_GOAL, End, Following, actual_motion
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import RELIABLE, nanoseconds, stamp
from arm_control.ros.nodes.target_input import Commander

_PERIOD = 0.04


class TrajectoryAction:
    """Goals come and go on the executor's thread. The loop calls `update` and `abort`."""

    def __init__(self, owner: Commander, measured_at: Callable[[], int]) -> None:
        self._owner, self._measured_at, node = owner, measured_at, owner.node
        self._running: Following | None = None
        self._accepted: Following | None = None
        self._goals: dict[bytes, tuple[Any, Following, Future]] = {}
        self._states = node.create_publisher(
            JointTrajectoryControllerState, "~/controller_state", RELIABLE
        )
        self.server = ActionServer(
            node,
            FollowJointTrajectory,
            "~/follow_joint_trajectory",
            self._execute,
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
        )
        owner.every(_PERIOD, self._report)

    def update(self, t: float) -> None:
        """After each step."""
        if self._running:
            self._running.update(self._owner.controller, t)

    def abort(self, why: str) -> None:
        """End the running goal."""
        if self._running:
            self._running.end(INVALID_GOAL, why)

    def _on_goal(self, goal: Any) -> GoalResponse:
        owner = self._owner
        try:
            hindrance = owner.fault or owner.input.closed
            if hindrance or not (state := owner.controller.state):
                raise ArmControlError(hindrance or "no joint state has come yet")
            if getattr(getattr(goal, "multi_dof_trajectory", None), "points", None):
                raise ArmControlError("multi-DOF trajectories are not supported")
            path, end = (
                [
                    (each.name, each.position, each.velocity, each.acceleration)
                    for each in tolerances
                ]
                for tolerances in (goal.path_tolerance, goal.goal_tolerance)
            )
            trajectory = targets.trajectory(goal.trajectory, owner.robot, None)
            delay = self._delay(goal.trajectory)
            grace = nanoseconds(goal.goal_time_tolerance) * 1e-9
            self._accepted = Following(owner.robot, trajectory, delay, path, end, grace, state[0])
        except ArmControlError as error:
            owner.refuse("follow_joint_trajectory", error)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _delay(self, trajectory: Any) -> float:
        """The time until its stamp, on whichever is nearer: the node's clock or the states'."""
        starts = nanoseconds(trajectory.header.stamp)
        clocks = self._owner.node.get_clock().now().nanoseconds, self._measured_at()
        return min(((starts - now) * 1e-9 for now in clocks), key=abs) if starts else 0.0

    def _on_accepted(self, handle: Any) -> None:
        following = self._accepted
        assert following

        def begin() -> None:
            self.abort("pre-empted by a new goal")
            self._running = following
            self._owner.input.begin()

        self._goals[bytes(handle.goal_id.uuid)] = (
            handle,
            following,
            Future(executor=self._owner.executor),
        )
        self._owner.later(begin)
        handle.execute()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if goal := self._goals.get(bytes(handle.goal_id.uuid)):
            self._owner.later(lambda: goal[1].cancel(self._owner.controller))
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        outcome = await self._goals[key := bytes(handle.goal_id.uuid)][2]
        del self._goals[key]
        {End.SUCCEEDED: handle.succeed, End.CANCELED: handle.canceled, End.ABORTED: handle.abort}[
            outcome.end
        ]()
        return FollowJointTrajectory.Result(error_code=outcome.code, error_string=outcome.text)

    def _report(self) -> None:
        for handle, following, future in list(self._goals.values()):
            if following.outcome and not future.done():
                future.set_result(following.outcome)
            elif not following.outcome and (
                points := self._points(following.indices, following.elapsed)
            ):
                names = [self._owner.robot.joint_names[i] for i in following.indices]
                feedback = FollowJointTrajectory.Feedback(joint_names=names)
                feedback.desired, feedback.actual, feedback.error = points
                _fill(feedback, index=following.index)
                feedback.header.stamp = stamp(self._measured_at())
                handle.publish_feedback(feedback)
        robot, command = self._owner.robot, self._owner.controller.last.command.sent
        if self._states.get_subscription_count() and (points := self._points(list(range(robot.n)))):
            state = JointTrajectoryControllerState(joint_names=robot.joint_names)
            state.reference, state.feedback, state.error = points
            _fill(state, desired=points[0], actual=points[1], speed_scaling_factor=1.0)
            fields = {"position": "positions", "velocity": "velocities", "effort": "effort"}
            interface = self._owner.settings.command_interface
            chosen = [fields[interface]] if interface in fields else fields.values()
            for name, row in zip(
                chosen, () if command is None else np.atleast_2d(command), strict=False
            ):
                setattr(state.output, name, row.tolist())
            state.header.stamp = stamp(self._measured_at())
            self._states.publish(state)

    def _points(self, indices: list[int], elapsed: float = 0.0) -> list[JointTrajectoryPoint]:
        """What is wanted, what is measured, and the difference; empty before the first step."""
        controller = self._owner.controller
        if (last := controller.reference.last) is None or controller.state is None:
            return []
        wanted = last.motion if last.rotation is None else np.outer([1, 0, 0], last.joints)
        state = actual_motion(controller)
        since = Duration(seconds=max(elapsed, 0.0)).to_msg()
        return [
            JointTrajectoryPoint(
                positions=q[indices].tolist(),
                velocities=dq[indices].tolist(),
                accelerations=ddq[indices].tolist(),
                time_from_start=since,
            )
            for q, dq, ddq in (wanted, state, wanted - state)
        ]


def _fill(message: Any, **fields: Any) -> None:
    """Set those of some fields that this release of ROS 2 has."""
    for name in fields.keys() & message.get_fields_and_field_types():
        setattr(message, name, fields[name])
