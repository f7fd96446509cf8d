"""The Gymnasium environment, on a simulated and on a driven arm."""

import warnings
from functools import partial

import numpy as np
import pytest
from servo_support import driving
from support import arm as model

from arm_control import Arm, ArmControlError, Box, MotionError, Target, load_recording, solve_ik

pytest.importorskip("gymnasium")
import gymnasium
from gymnasium.utils.env_checker import check_env

from arm_control.gym import ArmEnv

REACH = "arm_control/Reach-v0"
START = [0, 0.1, 0, -2.3, 0, 2.4, 0.785]


def simulated(name="three_link", **settings):
    return partial(Arm.simulated, model(name), rate=200, **settings)


def rollout(env, seed, actions):
    observations = [env.reset(seed=seed)[0], *(env.step(each)[0] for each in actions)]
    return np.array([np.concatenate(list(each.values())) for each in observations])


def test_gymnasiums_checker_passes_with_no_warning():
    with gymnasium.make(REACH) as env, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped, skip_close_check=True)


def test_an_episode_depends_on_its_seed_alone_and_is_the_same_in_a_subprocess():
    make = partial(gymnasium.make, REACH, arm=simulated(plant="realistic"), action="joint_delta")
    actions = np.random.default_rng(0).uniform(-1, 1, (5, 3))
    with make() as env:
        first, other, again = (rollout(env, seed, actions) for seed in (1, 2, 1))
    assert np.array_equal(first, again)
    assert (first[1:, :3] != other[1:, :3]).any(), "the sensors' noise follows the seed too"
    envs = gymnasium.vector.AsyncVectorEnv([make, make])
    try:
        envs.reset(seed=[1, 2])
        ends = [envs.step(np.array([each, each]))[0]["q"] for each in actions][-1]
    finally:
        envs.close()
    assert np.array_equal(ends, [first[-1, :3], other[-1, :3]])


@pytest.mark.parametrize("rate", [2, 30])
def test_steps_add_up_to_what_was_asked_and_none_leaves_the_arm_put(rate):
    with ArmEnv(simulated("panda_gripping", initial_positions=START), rate=rate) as env:
        start, _ = env.reset(seed=0)
        began = env.arm.time
        for _ in range(rate // 2):
            still = env.step([0, 0, 0, 0, 0, 0, 1])[0]
        assert still["q"] == pytest.approx(start["q"], abs=1e-5)
        for action in [[0, 0.4, 0, 0, 0, 0, 0]] * (rate // 2) + [[0] * 7] * (rate // 2):
            end = env.step(action)[0]
        assert end["position"] - start["position"] == pytest.approx([0, 0.05, 0], abs=3e-3)
        assert end["rotation"] == pytest.approx(start["rotation"], abs=2e-3)
        assert end["width"] == pytest.approx(start["width"] / 2, abs=1e-3)
        assert env.arm.time - began == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize("rate", [3, 20, 200])
def test_a_step_goes_its_own_length_whether_the_next_is_early_late_or_never(rate):
    with ArmEnv(simulated(initial_positions=[0.6, -1.2, -0.9]), "joint_delta", rate) as env:
        start = env.reset()[0]["q"]
        # The policy thinks for these shares of a step, so the second and the fourth come early.
        for thinking in (0.6, 0, 0.9, 0, 2.5):
            env.arm.wait(thinking / rate)
            env.step([0.1, 0, 0.5])
        env.arm.wait(0.6)
        assert (env.arm.q - start) * rate == pytest.approx([0.5, 0, 2.5], abs=0.03)


def test_one_step_of_a_driven_arms_tip_goes_its_own_length():
    with driving("three_link") as arm:
        arm.move_to(Target(joints=[0.6, -1.2, -0.9]))
        env = ArmEnv(arm)
        start = env.reset()[0]["position"]
        env.step([0, 0, 1, 0, 0, 0])
        env.arm.wait(0.8)
        assert env.arm.pose[:3, 3] - start == pytest.approx([0, 0, 0.0125], abs=1e-3)


def test_no_action_takes_the_arm_into_an_obstacle_and_a_reset_puts_the_scene_back():
    with simulated(initial_positions=[0.6, -1.2, -0.9])() as arm:
        x, _, z = arm.pose[:3, 3]
        arm.add(Box([0.3, 0.3, 0.02], [x, 0, z - 0.12], name="table"))
        env = ArmEnv(arm)
        env.reset()
        heights = [env.step([0, 0, -50, 0, 0, 0])[0]["position"][2] for _ in range(20)]
        assert min(heights) < z - 0.05 and arm.robot.clearance(arm.q, arm.scene).distance > 0
        assert np.abs(np.diff(heights)).max() < 0.26 / 20
        inside = solve_ik(arm.robot, [x, 0, z - 0.12]).q
        with pytest.raises(ArmControlError, match=r"cannot start.*table"):
            env.reset(options={"q": inside})
        arm.remove("table")
        assert env.reset()[0]["position"][2] == pytest.approx(z) and "table" in arm.scene
        env.close()
        assert arm.time >= 0, "an arm that was given stays open"


def test_a_driven_arm_moves_back_to_its_start_and_a_stop_ends_the_run():
    robot = model("three_link")
    with ArmEnv(partial(driving, "three_link"), "joints") as env:
        env.reset()
        for _ in range(15):
            observation = env.step(robot.home + 0.1)[0]
        assert observation["q"] == pytest.approx(robot.home + 0.1, abs=5e-3)
        assert env.reset()[0]["q"] == pytest.approx(robot.home, abs=5e-3)
        env.arm._backend.station.later(env.arm._backend.station.executive.stop)
        with pytest.raises(MotionError, match="stop"):
            for _ in range(3):
                env.step(robot.home + 0.1)


def test_a_collision_ends_an_episode_and_a_recording_goes_on_through_resets(tmp_path):
    pytest.importorskip("mcap")
    with ArmEnv(simulated(contact_limit=5), "joint_delta") as env, env.arm.record(tmp_path):
        env.reset()
        env.arm._backend.plant.wrench = np.array([0, 0, -40.0, 0, 0, 0])
        results = [env.step([0.1, 0, 0])[2:] for _ in range(5)]
        assert results[-1] == (True, False, {"is_success": False, "accident": "collided"})
        env.reset()
        assert not env.step([0.2, 0, 0])[2]
    recording = load_recording(tmp_path)
    assert np.diff(recording.log.t) == pytest.approx(0.005)
    assert recording.actions[-1].arguments == {
        "velocity": [0.2, 0, 0],
        "frame": "joints",
        "seconds": 0.05,
    }


def test_bad_input_is_refused_and_moves_nothing():
    with simulated()() as arm:
        for arguments, cause in (
            ({"action": "torque"}, "joint_delta"),
            ({"rate": 0.05}, "rate"),
            ({"rate": 1000}, "rate"),
            ({"gripper": True}, "no gripper"),
        ):
            with pytest.raises(ArmControlError, match=cause):
                ArmEnv(arm, **arguments)
        env = ArmEnv(arm, "joint_delta")
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step([0, 0, 0])
        with pytest.raises(ArmControlError, match="q"):
            env.reset(options={"q": [0, 0]})
        assert env.reset(options={"q": [0.1, 0.2, 0.3]})[0]["q"] == pytest.approx([0.1, 0.2, 0.3])
        for action in ([0, 0], [0, np.nan, 0], "up"):
            with pytest.raises(ArmControlError, match="action"):
                env.step(action)
        assert arm.time == 0
