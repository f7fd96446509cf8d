"""FollowJointTrajectory with a real action client, where control_msgs is installed."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("control_msgs", reason="needs control_msgs, which pip does not have")

from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance, JointTrajectoryControllerState
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.time import Time
from support import arm as model
from trajectory_msgs.msg import JointTrajectoryPoint

Result = FollowJointTrajectory.Result


def goal(position, seconds, name="shoulder", **more):
    made = FollowJointTrajectory.Goal(**more)
    at = Duration(seconds=seconds).to_msg()
    made.trajectory.joint_names = [name]
    made.trajectory.points = [JointTrajectoryPoint(positions=[position], time_from_start=at)]
    return made


def test_goals_end_as_joint_trajectory_controllers_do(rig):
    states = rig.listen(JointTrajectoryControllerState, "arm_controller/controller_state")
    feedback = []
    client = ActionClient(rig.node, FollowJointTrajectory, "arm_controller/follow_joint_trajectory")
    arm = rig.arm(model("two_link"), initial_positions=[0, 1], payload=0.02)
    rig.until(lambda: client.server_is_ready() and states)

    def wait(future):
        rig.until(future.done)
        return future.result()

    def send(made):
        return wait(
            client.send_goal_async(made, feedback_callback=lambda m: feedback.append(m.feedback))
        )

    def end(handle):
        reply = wait(handle.get_result_async())
        return reply.status, reply.result.error_code

    later, starts = goal(0.5, 1), arm.now + 1.5
    later.trajectory.header.stamp = Time(seconds=starts).to_msg()
    assert end(send(later)) == (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL)
    rig.until(lambda: arm.q[0] > 0.49 and states[-1].reference.positions[0] == 0.5)
    assert arm.now > starts + 0.9
    assert any(
        0.1 < f.actual.positions[0] < 0.4 and abs(f.error.positions[0]) < 0.01 for f in feedback
    )

    handle = send(goal(-1.0, 20))
    rig.until(lambda: arm.q[0] < 0.49)
    wait(handle.cancel_goal_async())
    assert end(handle) == (GoalStatus.STATUS_CANCELED, Result.SUCCESSFUL)
    rig.until(lambda: arm.report["state"] == "holding")

    first, second = send(goal(-1.0, 20)), send(goal(0.2, 1))
    assert end(first) == (GoalStatus.STATUS_ABORTED, Result.INVALID_GOAL)
    assert end(second) == (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL)

    tight, soon = [JointTolerance(name="shoulder", position=1e-6)], Duration(seconds=0.2).to_msg()
    assert end(send(goal(0.5, 1, path_tolerance=tight))) == (
        GoalStatus.STATUS_ABORTED,
        Result.PATH_TOLERANCE_VIOLATED,
    )
    missed = send(goal(0.5, 1, goal_tolerance=tight, goal_time_tolerance=soon))
    assert end(missed) == (GoalStatus.STATUS_ABORTED, Result.GOAL_TOLERANCE_VIOLATED)
    assert (
        not send(goal(0.5, 1, "knee")).accepted
        and "unknown joint 'knee'" in arm.controller.output()
    )
    client.destroy()
