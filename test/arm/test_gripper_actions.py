"""Both gripper actions with a real action server, where control_msgs is installed."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from job_support import nodes

from arm_control import Arm, Box, MotionError, Tool, load_robot

pytest.importorskip("rclpy")
pytest.importorskip("control_msgs", reason="needs control_msgs, which pip does not have")

from control_msgs import action as actions
from rclpy.action import ActionServer
from sensor_msgs.msg import JointState

from arm_control.ros.jobs.gripper_clients import Goal, GripperAction, Outcome
from arm_control.ros.transport.joining import join
from benchmarks.rig import Rig


@pytest.mark.parametrize("kind", ["GripperCommand", "ParallelGripperCommand"])
def test_the_fingers_are_moved_by_the_drivers_action(kind):
    action, goals = getattr(actions, kind), []
    gripper = load_robot("panda").shapes.gripper

    def move(handle):
        """As a driver would, on the simulator's fingers."""
        asked = handle.request.command
        simple = kind == "GripperCommand"
        goal = (asked.position, asked.max_effort) if simple else (*asked.position, *asked.effort)
        goals.append(goal)
        command = JointState(name=["panda_finger_joint1"], position=goal[:1], effort=goal[1:])
        # The simulated fingers stop where their pads meet.
        end = gripper.positions(gripper.width_at(goal[0]))[command.name[0]]

        def arrived():
            fingers.publish(command)
            return any(abs(m.position[m.name.index(command.name[0])] - end) < 1e-4 for m in states)

        rig.until(arrived)
        handle.execute()

    def finish(handle):
        handle.succeed()
        return action.Result()

    def script():
        with Arm.connect(timeout=100) as arm:
            arm.release(0.06)
            assert arm.scene.hand.width == pytest.approx(0.06, abs=0.002)
            with pytest.raises(MotionError) as caught:
                arm.grasp(20)
            return caught.value.state

    with nodes(gripper_action="hand/command", rate=100) as rig, ThreadPoolExecutor() as pool:
        fingers = rig.node.create_publisher(JointState, "joint_commands", 10)
        states, handles = rig.listen(JointState, "joint_states", 1), []
        ActionServer(
            rig.node, action, "hand/command", finish, handle_accepted_callback=handles.append
        )
        result = pool.submit(script)
        while not result.done():
            rig.until(lambda: handles or result.done(), 120)
            handles and move(handles.pop())
        assert result.result() == "empty"
    effort = 20 if kind == "GripperCommand" else 20 * gripper.lever
    assert goals[0][0] == pytest.approx(0.03, abs=1e-3) and goals[1] == pytest.approx((0, effort))


def test_a_parallel_gripper_is_sent_one_joint_and_that_joints_own_effort():
    action, asked, outcomes = actions.ParallelGripperCommand, [], []

    def finish(handle):
        asked.append(handle.request.command)
        handle.abort()
        return action.Result(state=JointState(position=[0.4]), stalled=True)

    with closing(Rig(join)) as rig:
        ActionServer(rig.node, action, "robotiq_gripper_controller/gripper_cmd", finish)
        client = GripperAction(rig.node, "*gripper_controller/gripper_cmd")

        def sent():
            client.connect()
            with suppress(MotionError):
                client.send(Goal("knuckle", 0.8, 20.0, 1.12, True), outcomes.append)
                return True

        rig.until(sent)
        rig.until(lambda: outcomes)
    (command,) = asked
    assert (command.name, *command.position, *command.effort) == (["knuckle"], 0.8, 1.12)
    assert outcomes == [Outcome(0.4, aborted=True, stalled=True)]


def test_a_suction_tool_is_switched_by_the_drivers_action():
    goals = []

    def finish(handle):
        goals.append(handle.request.command.position)
        handle.succeed()
        return actions.GripperCommand.Result()

    def script():
        with Arm.connect(timeout=100) as arm:
            arm.set_tool(Tool(tip=[0, 0, 0.1], suction=True))
            x, y, z = arm.pose[:3, 3]
            arm.add(Box([0.1, 0.1, 0.02], [x, y, z - 0.03], name="stand"))
            arm.add(Box([0.04, 0.04, 0.02], [x, y, z - 0.01], name="part", mass=0.1))
            arm.grasp()
            held = arm.scene.held.name
            arm.release()
            return held

    with nodes(gripper_action="hand/command", rate=100) as rig, ThreadPoolExecutor() as pool:
        ActionServer(rig.node, actions.GripperCommand, "hand/command", finish)
        result = pool.submit(script)
        rig.until(result.done, 120)
        assert result.result() == "part"
    assert len(goals) == 2 and goals[0] == 0 < goals[1]
