"""Obstacles that move, between real processes."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from support import arm as model
from visualization_msgs.msg import Marker, MarkerArray

from arm_control import Sphere

STANCE = [0.6, -1.2, -0.9]
BELT = """world:
  collision_objects:
  - id: part
    primitives: [{type: sphere, dimensions: [0.02]}]
    pose: {position: [2, 0, 0]}
    velocity: [0, 0.1, 0]
"""


def test_the_arm_dodges_a_marker_and_rviz_follows_a_velocity(rig, tmp_path):
    robot, scene = model("three_link"), tmp_path / "scene.yaml"
    scene.write_text(BELT)
    arm = rig.arm(robot, initial_positions=STANCE, scene=scene)
    rig.start("visualizer", robot=robot.name, scene=scene)
    drawn, place = rig.listen(MarkerArray, "markers", keep=1), robot.tip_pose(STANCE)[:3, 3]
    ball = Marker(ns="ball", type=Marker.SPHERE)
    ball.scale.x = ball.scale.y = ball.scale.z = 0.08
    seen, gaps, said, began = ball.pose.position, [], set(), arm.now
    while (age := arm.now - began) < 5:
        centre = np.add(place, [0, 0.3 * (age - 3), 0])
        seen.x, seen.y, seen.z = centre.tolist()
        arm.send("obstacles", MarkerArray(markers=[ball]))
        gaps.append(robot.clearance(arm.q, [Sphere(0.04, centre)]).distance)
        said.add(arm.report["message"])
        arm.wait(0.04)
    assert min(gaps) > 0 and "giving way to 'ball/0'" in said
    rig.until(lambda: arm.settled(place))

    def part_is_drawn_where_it_is():
        parts = [m for each in drawn for m in each.markers if m.ns == "obstacles" and not m.id]
        return parts and abs(parts[0].pose.position.y - 0.1 * arm.now) < 0.1

    rig.until(part_is_drawn_where_it_is)
