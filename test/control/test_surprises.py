"""An arm moves only as it was asked, and says only what is true. The plant is MuJoCo."""

import numpy as np
import pytest
from hard_support import DOWN, aim, bench, degrees_off, each_arm, strayed
from support import arm

from arm_control import (
    ArmControlError,
    Box,
    Scene,
    Sphere,
    Target,
    Trajectory,
    identify,
    make_controller,
)
from arm_control.planning.excitation import exciting_motion
from benchmarks.drives import pose_near, target_at
from benchmarks.hard_plant import BALL, GEARED, STARTS, HardArm

pytestmark = [
    pytest.mark.sweep,
    pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning"),
]


@each_arm
def test_a_hand_is_not_learned_as_a_payload(name):
    plant, controller, pose = bench(name, "impedance", GEARED, stiffness=0, adapt=True)
    plant.run(controller, 0.5)
    led = plant.run(controller, 2, lambda t: plant.hand(pose[:3, 3] + 0.075 * t * DOWN, 600))
    plant.push = np.zeros(3)
    assert strayed(led, pose[:3, 3]) > 0.08 and led.status.state == "moving"
    after = plant.run(controller, 5)
    assert strayed(after, led.tip[-1]) < 0.03 and after.status.state == "holding"


@each_arm
@pytest.mark.parametrize("played", [0.6, 2.0])
def test_a_leap_in_time_plays_no_trajectory_again(name, played):
    plant, controller, _ = bench(name, "pd")
    task = controller.set_target(Trajectory([0.7, 1.4], [plant.q + 0.1, plant.q]))
    before = plant.run(controller, played)
    plant.t += 1.1
    after = plant.run(controller, 2)
    assert np.abs(after.q - before.q[-1]).max() < (0.01 if played < 1.4 else 1e-4)
    assert task.outcome == ("failed" if played < 1.4 else "reached")
    assert ("time leapt by 1.1 s" in after.status.message) == (played < 1.4)


@pytest.mark.parametrize("name", ["ur10", "ur3", "xarm7", "z1"])
@pytest.mark.parametrize("law", ["pd", "osc", "ilqr"])
@pytest.mark.parametrize("streamed", [True, False])
def test_a_roll_past_the_last_limit_does_not_swing_the_arm(name, law, streamed):
    robot = arm(name)
    start = np.r_[STARTS[name][:-1], robot.upper[-1] - 0.2]
    plant, controller, pose = bench(name, law, start=start)

    def roll(t):
        angle = 0.5 * min(t // 0.02 * 0.02, 1) if streamed else 0.5
        controller.set_target(target_at(robot.tip_pose(start + angle * np.eye(robot.n)[-1])))

    run = plant.run(controller, 3 if streamed else 8, roll)
    assert strayed(run, pose[:3, 3]) < 0.03
    if name.startswith("ur"):  # The others have a spare joint, or less than a turn to unwind.
        assert np.abs(run.q[-1] - start)[:-1].max() < (0.5 if streamed else 0.05)
    assert streamed or run.status.state == ("unreachable" if name == "z1" else "reached")


@each_arm
@pytest.mark.parametrize("law", ["pd", "osc"])
def test_a_stream_that_leaves_the_workspace_comes_back_on_its_branch(name, law):
    plant, controller, pose = bench(name, law)
    start, outwards = plant.q, pose[:3, 3] - plant.robot.survey.base

    def out_and_back(t):
        share = np.sin(np.pi * min(t // 0.02 * 0.02 / 8, 1))
        controller.set_target(aim(pose, 1.2 * share * outwards))

    assert np.abs(plant.run(controller, 10, out_and_back).q[-1] - start).max() < 0.02


@each_arm
@pytest.mark.parametrize(
    ("factor", "cause"), [(1 / 8, "currents"), (1 / 13, "currents"), (-1, "sign"), (1e3, "mN·m")]
)
def test_efforts_that_cannot_be_right_are_refused(name, factor, cause):
    robot = (plant := HardArm(name, GEARED) if arm(name) else None).calibrated()
    t, q, dq, ddq = exciting_motion(robot, plant.q, 12)
    effort = np.array([robot.drive_effort(*row) for row in zip(q, dq, ddq, strict=True)])
    with pytest.raises(ArmControlError, match=cause):
        identify(plant.robot, t, q, factor * effort, dq)


@each_arm
def test_an_arm_that_falls_is_not_holding(name):
    plant = HardArm(name) if arm(name) else None
    status = plant.run(make_controller("pd", plant.robot.loaded(0, 0.1)), 0.2).status
    assert status.state == "moving" and "model is wrong" in status.message


@each_arm
@pytest.mark.parametrize("law", ["pd", "osc", "lqr", "ilqr", "impedance"])
@pytest.mark.parametrize("way", ["free", "behind a sheet", "trajectory"])
def test_a_max_speed_that_is_given_holds(name, law, way):
    plant, controller, _ = bench(name, law, max_speed=0.25)
    goal = plant.q + 0.8 * np.eye(plant.n)[0]
    if way == "behind a sheet":
        middle = plant.robot.tip_pose((plant.q + goal) / 2)[:3, 3]
        controller.set_scene(Scene([Box([0.1, 0.004, 0.1], middle)]))
    end = plant.robot.tip_pose(goal)[:3, 3]
    controller.set_target(Trajectory([1.5], [goal]) if way == "trajectory" else end)
    run = plant.run(controller, 12 if way == "behind a sheet" else 7)
    assert run.speed.max() < 0.25 * 1.1 and run.status.state == "reached"


@each_arm
def test_a_knock_is_a_collision(name):
    plant, controller, pose = bench(name, "osc", contact_limit=20, max_speed=0.25)
    plant.place_table(0.1)
    controller.set_target(aim(pose, 0.13 * DOWN))
    run = plant.run(controller, 2)
    assert run.force.max() > 40 and run.status.state == "collided" and run.force[-1] == 0


@each_arm
@pytest.mark.parametrize("shift", [[0.1, 0.1, 0.09], [-0.1, -0.05, -0.13]])
def test_what_is_unknown_of_the_model_raises_no_alarm(name, shift):
    plant, controller, pose = bench(name, "osc", GEARED, adapt=True, contact_limit=20)
    controller.set_target(aim(pose, np.multiply(shift, plant.robot.survey.size / 1.3)))
    assert plant.run(controller, 4).status.state == "reached"
    plant.place_table(0.02)
    controller.set_target(aim(plant.robot.tip_pose(plant.q), 0.2 * DOWN))
    assert plant.run(controller, 2).status.state == "collided"


@each_arm
def test_a_soft_arm_that_leans_on_a_table_keeps_its_wrist_straight(name):
    plant, controller, pose = bench(name, "impedance")
    plant.place_table(0.02 * (size := plant.robot.survey.size))
    controller.set_target(target := aim(pose, 0.05 * size * DOWN))
    run = plant.run(controller, 4)
    force = 0.03 * size * controller.stiffness[2]
    rolled = 0.2 * force * BALL / controller.stiffness[3]  # as far as friction could turn the ball
    assert np.ptp(run.q, axis=0).max() < 0.3 and degrees_off(plant, target) < np.degrees(rolled) + 1
    assert run.force[-250:].mean() == pytest.approx(force, rel=0.2)


@each_arm
def test_a_sliding_contact_is_not_learned(name):
    def wiping(adapt):
        plant, controller, pose = bench(name, "osc", GEARED, calibrated=True, adapt=adapt)
        plant.place_table(0.0)

        def stream(t):
            controller.set_target(aim(pose, [0, 0.05 * np.sin(2 * (t // 0.02 * 0.02)), -0.005]))

        return plant.run(controller, 12, stream).force

    plain, adapting = wiping(False), wiping(True)
    assert plain[-1500:].mean() > 1 and adapting[-1500:].mean() < 1.2 * plain[-1500:].mean() + 2


@each_arm
@pytest.mark.parametrize("axis", np.eye(3), ids=list("xyz"))
def test_a_soft_arm_turns_by_the_inertia_that_it_learns(name, axis):
    plant, controller, pose = bench(name, "impedance", GEARED, adapt=True)
    controller.set_target(target := aim(pose, turn=np.radians(27) * axis))
    plant.run(controller, 6)
    assert degrees_off(plant, target) < 5


@each_arm
@pytest.mark.parametrize("cause", ["shaking", "swinging"])
def test_a_slow_down_ends_after_its_cause(name, cause):
    plant, controller, _ = bench(name, "pd")
    for t in np.arange(0, 1, controller.dt):
        size, rate = (5e-4, 20 * np.pi) if cause == "shaking" else (0.02, 30.0)
        controller.step(
            t, plant.q + size * np.sin(rate * t), np.full(plant.n, size * rate * np.cos(rate * t))
        )
    plant.t = 1.0
    assert "slowed" in controller.status.message
    assert not plant.run(controller, 29).status.message and controller.gains.kp == 400


@pytest.mark.parametrize("name", ["two_link", "ur10", "ur3", "kinova"])
@pytest.mark.parametrize("by", ["point", "joints"])
def test_no_message_outlives_an_obstacle(name, by):
    plant, controller, _ = bench(name, "osc")
    point = plant.robot.tip_pose(goal := plant.q + 0.4)[:3, 3]
    controller.set_scene(Scene([Sphere(0.05, point)]))
    controller.set_target(point if by == "point" else Target(joints=goal))
    assert "collision" in plant.run(controller, 3).status.message
    controller.set_scene(None)
    status = plant.run(controller, 4).status
    assert status.state == "reached" and not status.message


@each_arm
def test_the_back_off_is_not_smoothed(name):
    plant, controller, pose = bench(
        name, "osc", reference="attractor", attractor_gain=4, contact_limit=10
    )
    plant.place_table(0.02)
    controller.set_target(aim(pose, 0.2 * DOWN))
    while not controller.collided and plant.t < 4:
        plant.run(controller, 0.002)
    assert controller.collided and not plant.run(controller, 1).force[75:].any()


@each_arm
@pytest.mark.parametrize("seed", range(6))
def test_adapting_stops_no_ideal_arm_short(name, seed):
    plant, controller, _ = bench(name, "osc", adapt=True)
    controller.set_target(target := target_at(pose_near(plant.robot, plant.q, seed)))
    assert plant.run(controller, 5).status.state == "reached" and degrees_off(plant, target) < 0.2


@each_arm
def test_a_pose_that_is_too_heavy_is_explained_soon(name):
    robot = arm(name)
    drawn = np.random.default_rng(0).uniform(-1.2, 1.2, (200, robot.n)) + STARTS[name]
    poses = drawn.clip(robot.lower, robot.upper)

    def share(q, payload):
        return (np.abs(robot.loaded(payload).gravity(q)) / robot.effort_limit).max()

    start, *_, goal = sorted(poses, key=lambda q: share(q, robot.bodies["mass"].sum()))
    payload = next(mass for mass in np.arange(0, 100, 0.05) if share(goal, mass) > 1.08)
    (plant := HardArm(name, start=start)).carry(payload)
    controller = make_controller("pd", robot.loaded(payload), avoid_collisions=False)
    task = controller.set_target(Target(joints=goal))
    status = plant.run(controller, 4 + np.abs((goal - start) / robot.speed_limit).max()).status
    assert share(start, payload) < 1 and "too weak" in status.message and task.outcome == "failed"
