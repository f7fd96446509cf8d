"""An arm that its URDF mounts on a wall, a ceiling or a slope."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Oracle, from_text, random_state
from tree_support import two_arms

from arm_control import Box, Scene, Target, simulate
from arm_control.control.estimation.wrist import WristSensor
from arm_control.maths.transforms import from_rpy, to_quaternion
from arm_control.sim.plant import Plant

MOUNTS = {"wall": (0, np.pi / 2, 0), "ceiling": (np.pi, 0, 0), "slope": (0.5, -0.4, 1.0)}
BASE = np.array([0.1, 0.2, 1.5])


@pytest.fixture(scope="module", params=MOUNTS)
def mounted(request, tmp_path_factory):
    """The robot, the text of its URDF, and the rotation of its base."""
    rpy = MOUNTS[request.param]
    mount = f"""<link name="world"/><joint name="mount" type="fixed"><parent link="world"/>
        <child link="base"/><origin xyz="0.1 0.2 1.5" rpy="{" ".join(map(str, rpy))}"/></joint>"""
    text = two_arms().replace("</robot>", f"{mount}</robot>")
    return from_text(tmp_path_factory.mktemp("mounted"), text, "left_hand"), text, from_rpy(rpy)


def test_gravity_is_down_in_the_model_and_in_the_simulator(mounted):
    robot, text, _ = mounted
    oracle = Oracle(robot, text)
    q, dq, u = random_state(robot)
    assert_allclose(robot.gravity(q), oracle.inverse_dynamics(q, 0 * q, 0 * q), rtol=0, atol=1e-9)
    plant = Plant(robot, 0.001)
    plant.reset(q, dq)
    plant.step(u)
    assert_allclose((plant.dq - dq) / 0.001, oracle.forward_dynamics(q, dq, u), rtol=0, atol=1e-8)


def test_home_stands_out_from_the_mounting(mounted):
    robot, _, R = mounted
    assert (robot.tip_pose(robot.home)[:3, 3] - BASE) @ R[:, 2] > 0.3


def test_the_plate_under_the_base_does_not_count_as_a_collision(mounted, tmp_path):
    _, text, R = mounted
    text = text.replace('<origin xyz="0 0 0.15"/>', '<origin xyz="0 0 0.115"/>', 1)
    robot = from_text(tmp_path, text, "left_hand")
    plate = Box([0.5, 0.5, 0.04], BASE - 0.02 * R[:, 2], to_quaternion(R))
    assert robot.clearance(np.zeros(robot.n), Scene([plate])).distance > 0.01


def test_adaptation_learns_a_payload(mounted):
    robot, _, _ = mounted
    goal = Target(joints=robot.home + 0.2)
    runs = [simulate(robot, "pd", goal, 3.0, payload=2.0, adapt=on) for on in (False, True)]
    without, adapted = (np.abs(run.q[-1] - goal.joints).max() for run in runs)
    assert adapted < 0.002 < without / 10


def test_a_wrist_sensor_tells_a_push_from_the_weight_of_its_tool(mounted):
    robot, text, _ = mounted
    oracle = Oracle(robot, text)
    sensor = WristSensor(robot)
    noise = np.random.default_rng(0)

    def sensed(q, push):
        """The sensor's verdict on a biased reading of a 1 kg tool, 5 cm out from the tip."""
        R = oracle.pose(q, robot.tip)[:3, :3]
        weight = np.array([0, 0, -9.81]) @ R
        reading = np.r_[weight + push @ R, np.cross([0, 0, 0.05], weight)] + 0.7
        reading += noise.normal(0, 0.002, 6)
        return sensor.update(reading, q, np.zeros(robot.n), 0.01, False, False).wrench[:3]

    for turn in np.r_[np.zeros(100), np.linspace(0, 1, 400)]:
        felt = sensed(robot.home + turn * np.eye(robot.n)[-2], np.zeros(3))
    assert_allclose(felt, 0, atol=0.2)
    for _ in range(30):
        felt = sensed(robot.home + np.eye(robot.n)[-2], np.array([3.0, -4.0, 5.0]))
    assert_allclose(np.abs(felt), [3, 4, 5], atol=0.2)
