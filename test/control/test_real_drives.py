"""Gearboxes, friction, payloads and poor sensors. The plant is MuJoCo unless a test says not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, arm, errors, point_near_home

from arm_control import Target, load_robot, make_controller, simulate
from arm_control.settings.vocabulary import CONTROLLERS

pytest.importorskip("mujoco")

from benchmarks.drives import calibrated_as, judge, pose_near, reach, target_at
from benchmarks.mujoco_plant import GEARED, Drives, MujocoArm

pytestmark = pytest.mark.sweep

each_arm = pytest.mark.parametrize("name", GEARED)
each_controller = pytest.mark.parametrize("kind", CONTROLLERS)
in_turn = pytest.mark.parametrize(
    ("name", "kind"), list(zip(GEARED, CONTROLLERS * 2, strict=False))
)


def exact(outcome):
    return outcome.millimetres < 0.5 and outcome.degrees < 0.2 and outcome.speed < 0.02


@each_arm
@each_controller
def test_the_first_reach_is_exact_and_what_it_learned_serves_a_new_controller(name, kind):
    learner = make_controller(kind, arm(name), adapt=True)
    assert exact(first := reach(name, learner)) and first.state == "reached", first
    informed = make_controller(kind, learner.calibration().applied_to(arm(name)))
    later = reach(name, informed, seed=1)
    assert later.millimetres < 3 and later.degrees < 1 and later.speed < 0.02, later


@in_turn
def test_adapting_does_no_harm_on_an_ideal_arm(name, kind):
    arm(name)
    assert exact(outcome := reach(name, kind, GEARED[name].ideal(), adapt=True)), outcome


@each_arm
@pytest.mark.parametrize(
    ("kind", "gain"), [("osc", None), ("osc", 10), ("ilqr", None), ("lqr", 10)]
)
def test_without_adapt_the_arm_rests_and_says_why(name, kind, gain):
    arm(name)
    outcome = reach(name, kind, integral_gain=gain)
    assert outcome.speed < 0.02 and outcome.truthful, outcome
    assert outcome.state == "reached" or "adapt:=true" in outcome.message


@in_turn
@pytest.mark.parametrize("share", [0, 2])
def test_friction_from_none_to_twice_the_calibrations(name, kind, share):
    controller, drives = make_controller(kind, calibrated_as(arm(name), GEARED[name])), GEARED[name]
    outcome = reach(name, controller, drives.but(coulomb=share * np.array(drives.coulomb)))
    assert outcome.speed < 0.02 and outcome.chatter < 0.005, outcome


@in_turn
@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(
    "trouble", [{"delay": 0.03}, {"bits": 12}, {"bits": 12, "differenced": True}], ids=str
)
def test_poor_sensing(name, kind, adapt, trouble):
    arm(name)
    outcome = reach(name, kind, GEARED[name].but(**trouble), adapt=adapt)
    # Stalled at the edge of its friction, a joint may yet slip by an encoder's step.
    assert outcome.speed < (0.02 if adapt else 0.05), outcome
    assert outcome.chatter < 0.005 and outcome.state != "moving", outcome


@each_controller
def test_a_late_loop_is_slowed_and_never_wild(kind):
    robot = arm("three_link")
    run = simulate(robot, kind, target := point_near_home(robot), 6, sensor_delay=0.03)
    prompt = simulate(robot, kind, target, 1.5)
    speeds = np.abs(run.dq).max(axis=1)
    # The first command acts unanswered until the delay shows. Nothing after that is as fast.
    assert run.t[speeds.argmax()] < 0.07 or speeds.max() < 1.5 * np.abs(prompt.dq).max()
    assert speeds[run.t > 0.3].max() < 1.5 * np.abs(prompt.dq).max() and speeds[-500:].max() < 0.02
    assert errors(run, target)[-1] < 1e-3 and "slowed to" in run.status.message


@pytest.mark.parametrize("name", ["three_link", "franka", "so101"])
@pytest.mark.parametrize("seed", range(4))
def test_missed_steps_are_taken_neither_for_noise_nor_for_a_contact(name, seed):
    robot, rng = arm(name), np.random.default_rng(seed)
    drives = GEARED.get(name) or Drives([0.3, 0.6, 0.9], delay=0.0)
    controller = make_controller("osc", robot, dt=0.004, adapt=True, kp=100, coriolis=False)
    controller.set_target(target := pose_near(robot, drives.start, seed)[:3, 3])
    plant, u = MujocoArm(name, robot.joint_names, drives, seed), robot.gravity(drives.start)
    while plant.t < 5:
        u, late = controller.step(plant.t, *plant.measure(0.004)), u
        plant.step(late, 0.004)
        plant.step(u, 0.004 * rng.choice([1, 2, 3, 6], p=[0.6, 0.25, 0.1, 0.05]))
        assert not controller.estimator.touching
    assert np.linalg.norm(robot.tip_pose(plant.data.qpos)[:3, 3] - target) < 5e-4


@in_turn
def test_drives_that_add_gravity(name, kind):
    robot, drives = arm(name), GEARED[name].but(adds_gravity=True)
    assert exact(outcome := reach(name, kind, drives, adapt=True, drives_add_gravity=True)), outcome
    controller = make_controller(kind, robot, drives_add_gravity=True)
    plant = MujocoArm(name, robot.joint_names, drives.ideal().but(adds_gravity=True))
    assert np.abs(plant.run(controller, 0.3).q - drives.start).max() < 1e-4
    for _ in range(200):
        plant.step(controller.holding_command(drives.start), 0.002)
    assert np.abs(plant.data.qpos - drives.start).max() < 1e-3


@pytest.mark.parametrize("name", ["franka", "ur5"])
def test_a_payload_is_followed_and_nothing_drifts_at_rest(name):
    robot, drives = arm(name), GEARED[name]
    controller = make_controller("osc", robot, adapt=True)
    plant = MujocoArm(name, robot.joint_names, drives)
    for seed, payload in enumerate(drives.payload * np.array([1, 2, 0.001])):
        plant.carry(payload)
        controller.set_target(target_at(pose := pose_near(robot, drives.start, seed)))
        assert exact(outcome := judge(robot, plant.run(controller, 6), pose)), outcome
        assert controller.estimator.adaptation.payload == pytest.approx(payload, abs=0.4)
    before = controller.estimator.bodies.copy()
    plant.run(controller, 20)
    for field in ("mass", "armature", "friction", "damping"):
        assert_allclose(controller.estimator.bodies[field], before[field], rtol=0.02, atol=0.02)


def test_estimates_stay_possible_whatever_is_measured():
    robot, rng = arm("iiwa"), np.random.default_rng(0)
    controller = make_controller("pd", robot, adapt=True)
    for i in range(2000):
        size = 10.0 ** rng.choice([-2, -2, -2, 0, 3])
        u = controller.step(
            i * 0.002, robot.home + size * rng.normal(size=7), size * rng.normal(size=7)
        )
        assert (np.abs(u) <= robot.effort_limit).all()
    assert (
        np.linalg.eigvalsh(controller.calibration().applied_to(robot).mass_matrix(robot.home))[0]
        > 0
    )


def test_a_users_own_law_adapts_on_our_realistic_plant(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    robot = load_robot("three_link")
    controller = make_controller("sliding_mode:SlidingMode", robot, adapt=True)
    run = simulate(
        robot, controller, target := point_near_home(robot), 5, plant="realistic", payload=0.3
    )
    assert errors(run, target)[-1] < 5e-4 and controller.estimator.adaptation.payload > 0.05


@pytest.mark.parametrize(("name", "share"), [("two_link", 0.3), ("panda", 0.3), ("three_link", 5)])
@pytest.mark.filterwarnings("ignore:the gains are too high")
def test_ilqr_plans_within_the_effort_rate_limit(name, share):
    robot = arm(name)
    rates = share * robot.effort_limit
    goal = np.clip(robot.home - 1, robot.lower + 0.05, robot.upper)
    controller = make_controller("ilqr", robot, effort_rate_limit=rates, avoid_collisions=False)
    run = simulate(robot, controller, Target(joints=goal), 10)
    used = np.abs(np.diff(run.u, axis=0)) / (rates * controller.dt)
    assert (used > 0.999).mean() < 0.005  # The limiter has next to nothing to do.
    assert run.status.state == "reached" and (run.q >= robot.lower).all()
