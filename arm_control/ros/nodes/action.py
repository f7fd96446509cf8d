"""This module serves FollowJointTrajectory and ``controller_state``. It needs control_msgs.

MoveIt drives the arm through these interfaces.
"""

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
from arm_control.ros.following import INVALID_GOAL, End, Following, Tolerance, actual_motion
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import RELIABLE, nanoseconds, stamp
from arm_control.ros.nodes.target_input import Commander

_PERIOD = 0.04  # The time between feedback messages, in s.


class TrajectoryAction:
    """The server of the FollowJointTrajectory action.

    Goals come and go on the executor's thread. The loop's thread calls `update` and `abort`.

    Args:
        owner: The controller's node.
        measured_at: A function that returns the stamp of the newest joint state, in ns.
    """

    def __init__(self, owner: Commander, measured_at: Callable[[], int]) -> None:
        self._owner = owner
        self._measured_at = measured_at
        node = owner.node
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
        """Advance the running goal, if any, after the control step at time ``t``, in s."""
        if self._running:
            self._running.update(self._owner.controller, t)

    def abort(self, why: str) -> None:
        """Abort the running goal, if any, with ``why`` as its error string."""
        if self._running:
            self._running.end(INVALID_GOAL, why)

    def _on_goal(self, goal: Any) -> GoalResponse:
        owner = self._owner
        try:
            refusal = owner.fault or owner.input.closed
            if refusal or not (state := owner.controller.state):
                raise ArmControlError(refusal or "no joint state has come yet")
            if getattr(getattr(goal, "multi_dof_trajectory", None), "points", None):
                raise ArmControlError("multi-DOF trajectories are not supported")
            path = _tolerances(goal.path_tolerance)
            end = _tolerances(goal.goal_tolerance)
            trajectory = targets.trajectory(goal.trajectory, owner.robot, None)
            delay = self._delay(goal.trajectory)
            grace = nanoseconds(goal.goal_time_tolerance) * 1e-9
            self._accepted = Following(owner.robot, trajectory, delay, path, end, grace, state[0])
        except ArmControlError as error:
            owner.refuse("follow_joint_trajectory", error)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _delay(self, trajectory: Any) -> float:
        """Return the seconds until a trajectory's stamp, by the node's clock or the states'.

        The clock that is nearer to the stamp is used.
        """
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
        key = bytes(handle.goal_id.uuid)
        _, _, future = self._goals[key]
        outcome = await future
        del self._goals[key]
        if outcome.end is End.SUCCEEDED:
            handle.succeed()
        elif outcome.end is End.CANCELED:
            handle.canceled()
        else:
            handle.abort()
        return FollowJointTrajectory.Result(error_code=outcome.code, error_string=outcome.text)

    def _report(self) -> None:
        """Publish each goal's result or feedback, and the controller's state."""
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
        robot = self._owner.robot
        command = self._owner.controller.last.command.sent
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
        """Return the desired point, the measured one and the error, or [] before any step."""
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


def _tolerances(messages: Any) -> list[Tolerance]:
    """Convert JointTolerance messages to tuples."""
    return [(each.name, each.position, each.velocity, each.acceleration) for each in messages]


def _fill(message: Any, **fields: Any) -> None:
    """Set each of the given fields that the message has in this release of ROS 2."""
    for name in fields.keys() & message.get_fields_and_field_types():
        setattr(message, name, fields[name])
