"""Frames that the robot lacks are found in TF. The wheels of ROS have no tf2_msgs."""

import numpy as np
import pytest
from job_support import nodes

from arm_control import Arm, ArmControlError, Target
from arm_control.maths.transforms import from_rpy, invert, transform

pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs, from a sourced ROS 2")

BASE = transform(from_rpy([0, 0, 1.0]), [2.0, 1.0, 0.7])
TRAY = transform(from_rpy([0.1, -0.2, 0.3]), [0.5, 0, 0.05])
CAMERA = transform(from_rpy([0, 0.5, 0]), [0.05, 0, 0.03])


def message(*edges):
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    from arm_control.ros.messages.plain import pose

    transforms = []
    for parent, child, place in edges:
        each, given = TransformStamped(child_frame_id=child), pose(place)
        each.header.frame_id = parent
        each.transform.rotation = given.orientation
        shift = each.transform.translation
        shift.x, shift.y, shift.z = place[:3, 3].tolist()
        transforms.append(each)
    return TFMessage(transforms=transforms)


def test_targets_and_markers_are_taken_in_frames_of_tf():
    from geometry_msgs.msg import PointStamped
    from tf2_msgs.msg import TFMessage
    from visualization_msgs.msg import Marker, MarkerArray

    from arm_control.ros.messages.plain import LATCHED

    with nodes() as rig, Arm.connect(timeout=60) as found:
        static = rig.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        moving = rig.node.create_publisher(TFMessage, "/tf", 10)
        points = rig.node.create_publisher(PointStamped, "target_point", 10)
        markers = rig.node.create_publisher(MarkerArray, "obstacles", 10)
        fixed = ("room", "panda_link0", BASE), ("panda_hand", "camera", CAMERA)
        static.publish(message(*fixed, ("moon", "crater", TRAY)))

        def knows(frame):
            moving.publish(message(("room", "tray", BASE @ TRAY)))
            try:
                return found.move_by([0, 0, 0.001], frame)
            except ArmControlError as error:
                assert f"unknown frame {frame!r}" in str(error)

        rig.until(lambda: knows("tray"))
        assert not knows("crater")
        found.move_to(Target([0.05, 0, 0.2], [1, 0, 0, 0], frame="tray"))
        assert found.pose[:3, 3] == pytest.approx((TRAY @ [0.05, 0, 0.2, 1])[:3], abs=2e-3)
        camera = found.robot.link_pose(found.q, "panda_hand") @ CAMERA
        found.move_to(Target([0, 0, 0.1], frame="camera"))
        assert found.pose[:3, 3] == pytest.approx((camera @ [0, 0, 0.1, 1])[:3], abs=2e-3)

        ball = Marker(ns="ball", type=Marker.SPHERE)
        ball.header.frame_id = "room"
        ball.scale.x = ball.scale.y = ball.scale.z = 0.1
        rig.until(lambda: markers.publish(MarkerArray(markers=[ball])) or "ball/0" in found.scene)
        assert found.scene["ball/0"].position == pytest.approx(invert(BASE)[:3, 3])
        point = PointStamped()
        point.header.frame_id = "tray"
        point.point.z = 0.3
        wanted = (TRAY @ [0, 0, 0.3, 1])[:3]
        moving.publish(message(("room", "tray", BASE @ TRAY)))
        rig.until(lambda: points.publish(point) or np.allclose(found.pose[:3, 3], wanted, 0, 2e-3))


def test_a_transform_that_is_no_longer_published_is_refused():
    from support import arm

    from arm_control.ros.nodes.tf import TransformTree

    tree, robot = TransformTree(), arm("two_link")
    tree.take(-1.0, message((robot.root, "tray", TRAY), ("a", "b", TRAY), ("b", "a", TRAY)))
    with pytest.raises(ArmControlError, match="frame 'tray': none has come"):
        tree(robot, "tray")
    assert tree(robot, "a") is None
