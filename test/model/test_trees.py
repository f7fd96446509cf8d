import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import command, from_text, random_state
from tree_support import BAXTER, TreeOracle, baxter, random_tree, two_arms

import arm_control as ac
from arm_control import ArmControlError
from arm_control.model.inspection import summarise

CLOSE = {"rtol": 0, "atol": 1e-9}
HANDS = {"left": "left_hand", "right": "right_hand"}


@pytest.mark.parametrize("seed", ["baxter", *range(16)])
def test_a_tree_matches_pinocchio(seed, tmp_path):
    if seed == "baxter":
        robot, text = baxter(), BAXTER.read_text()
    else:
        text, tips = random_tree(seed)
        robot = from_text(tmp_path, text, tips)
    oracle = TreeOracle(robot.joint_names, text)
    for state in range(2):
        q, dq, x = random_state(robot, state)
        for link in robot.mounts:
            assert_allclose(robot.link_pose(q, link), oracle.pose(q, link), **CLOSE)
            assert_allclose(robot.jacobian(q, link), oracle.jacobian(q, link), **CLOSE)
        for name, group in robot.groups.items():
            J = oracle.jacobian(q, group.tip)
            assert_allclose(robot.tip_pose(q, name), oracle.pose(q, group.tip), **CLOSE)
            assert_allclose(robot.jacobian(q, group=name), J, **CLOSE)
            assert np.flatnonzero(J.any(axis=0)).tolist() == group.indices
        M = oracle.mass_matrix(q)
        gravity = oracle.inverse_dynamics(q, 0 * q, 0 * q)
        coriolis = oracle.inverse_dynamics(q, dq, 0 * q, damped=False) - gravity
        ddq = np.linalg.solve(M, x - oracle.inverse_dynamics(q, dq, 0 * q))
        assert_allclose(robot.mass_matrix(q), M, **CLOSE)
        assert_allclose(robot.gravity(q), gravity, **CLOSE)
        assert_allclose(robot.coriolis(q, dq), coriolis, **CLOSE)
        assert_allclose(
            robot.inverse_dynamics(q, dq, x), oracle.inverse_dynamics(q, dq, x), **CLOSE
        )
        assert_allclose(robot.forward_dynamics(q, dq, x), ddq, **CLOSE)


def test_joints_run_from_the_root_to_each_tip_and_shared_ones_come_once(tmp_path):
    robot = from_text(tmp_path, two_arms(joints=2), {"b": "right_hand", "a": "left0"})
    assert robot.joint_names == ["waist", "right0", "right1", "left0"]
    assert robot.groups["a"].joint_names == ["waist", "left0"]
    assert robot.held_joints == {"left1": 0.0}
    groups = summarise(robot)["groups"]
    assert groups["a"]["tip_at_home"] == robot.link_pose(robot.home, "left0")[:3, 3].tolist()
    for tips in (["left_hand", "right_hand"], "left_hand, right_hand"):
        assert list(from_text(tmp_path, two_arms(), tips).groups) == ["left_hand", "right_hand"]


@pytest.mark.parametrize(
    ("tips", "message"),
    [
        ({}, "tip must be a link's name, or a mapping"),
        ({"left": None}, "tip must be"),
        ({1: "left_hand"}, "tip must be"),
        (7, "tip must be"),
        ({"a": "left_hand", "b": "right_hnad"}, "did you mean 'right_hand'"),
        ({"a": "left_hand", "b": "left_hand"}, "'left_hand' is the tip of two groups"),
        ({"a": "left_hand", "b": "base"}, "no movable joint between root 'base' and tip 'base'"),
    ],
)
def test_bad_tips_are_refused(tips, message, tmp_path):
    with pytest.raises(ArmControlError, match=message):
        from_text(tmp_path, two_arms(), tips)


def test_a_tip_must_be_named_among_several(tmp_path):
    robot = from_text(tmp_path, two_arms(), HANDS)
    q = np.zeros(robot.n)
    for call in (robot.tip_pose, robot.jacobian):
        with pytest.raises(ArmControlError, match="group='left' or group='right'"):
            call(q)
        with pytest.raises(ArmControlError, match="unknown group 'middle'"):
            call(q, group="middle")
    assert_allclose(robot.jacobian(q, "left"), robot.jacobian(q, "left_hand"))


def test_whatever_would_drive_several_tips_says_to_load_one(tmp_path):
    robot = from_text(tmp_path, two_arms(), HANDS)
    q, point, log = np.zeros(robot.n), [0.3, 0, 0.5], np.zeros((500, robot.n))
    calls = [
        lambda: ac.make_controller("osc", robot),
        lambda: ac.simulate(robot, "pd", ac.Target(joints=q)),
        lambda: ac.Arm.simulated(robot),
        lambda: ac.Arm.simulated(tmp_path / "arm.urdf", tip="left_hand,right_hand"),
        lambda: ac.Arm.simulated(tmp_path / "arm.urdf", tip=HANDS),
        lambda: ac.plan_reach(robot, q, point),
        lambda: ac.plan_line(robot, q, point),
        lambda: ac.plan_arc(robot, q, point, [0.3, 0.1, 0.5]),
        lambda: ac.identify(robot, np.arange(500) / 100, log, log),
        lambda: robot.loaded(payload=1.0),
    ]
    for call in calls:
        with pytest.raises(ArmControlError, match=r"only one arm can be driven.*tip='left_hand'"):
            call()


def test_one_named_group_is_a_chain_that_can_be_driven(tmp_path):
    robot = from_text(tmp_path, two_arms(), {"left": "left_hand"})
    assert (robot.tip, robot.n) == ("left_hand", 7)
    assert ac.make_controller("pd", robot).robot.n == 7


def test_inspect_shows_every_group_and_the_pairs_between_them(tmp_path):
    (path := tmp_path / "arms.urdf").write_text(two_arms())
    words = "inspect", f"robot:={path}", "tip:=left_hand,right_hand"
    assert "base to left_hand and right_hand, 13 joints" in command(*words).stdout
    summary = json.loads(command(*words, "--json").stdout)
    assert summary["groups"]["right_hand"]["joint_names"][:2] == ["waist", "right0"]
    assert ["left5", "right5"] in summary["shapes"]["pairs"]


def test_fingers_that_are_only_drawn_are_guarded_on_every_hand(tmp_path):
    fingers = "".join(
        f"""<link name="{side}_finger"><visual><geometry><box size=".01 .01 .05"/></geometry>
        </visual></link><joint name="{side}_finger" type="prismatic"><parent link="{side}_hand"/>
        <child link="{side}_finger"/><limit lower="0" upper=".02" effort="9" velocity="1"/>
        </joint>"""
        for side in HANDS
    )
    robot = from_text(tmp_path, two_arms().replace("</robot>", f"{fingers}</robot>"), HANDS)
    assert ("left_finger", "right_finger") in robot.shapes.link_pairs()
