"""A controller follows move_group's scene, where moveit_msgs is installed."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("moveit_msgs", reason="needs moveit_msgs, which pip does not have")

from moveit_msgs.msg import CollisionObject, PlanningScene
from moveit_msgs.srv import GetPlanningScene
from ros_support import point
from rosidl_runtime_py import set_message_fields
from support import arm as model

TARGET = (0.3, 0.0, -0.2)


def scene(is_diff, operation=CollisionObject.ADD, frame="world"):
    """A scene with a ball round the target."""
    ball = CollisionObject(id="ball", operation=operation)
    set_message_fields(ball, {"primitives": [{"type": 2, "dimensions": [0.08]}]})
    ball.header.frame_id = frame
    ball.pose.position.x, _, ball.pose.position.z = TARGET
    message = PlanningScene(is_diff=is_diff)
    message.world.collision_objects = [ball]
    return message


def test_the_arm_avoids_what_moveit_has_and_rests_for_what_it_cannot_place(rig):
    asked = []

    def answer(request, reply):
        asked.append(request)
        reply.scene = scene(False)
        return reply

    rig.node.create_service(GetPlanningScene, "get_planning_scene", answer)
    arm = rig.arm(model("two_link"), rate=100)
    rig.until(lambda: len(asked) >= 2)
    arm.send_until("target_point", point(*TARGET), lambda: "ball" in arm.report["message"])
    lost, gone = scene(True, frame="odom"), scene(True, CollisionObject.REMOVE)
    arm.send_until("monitored_planning_scene", lost, lambda: "odom" in arm.report["message"])
    arm.send_until("monitored_planning_scene", gone, lambda: "odom" not in arm.report["message"])
    arm.send_until("target_point", point(0.3, 0, -0.19), lambda: arm.settled((0.3, 0, -0.19)))
