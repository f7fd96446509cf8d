"""Obstacles that move: their velocities, and the arm giving way to them."""

import copy
import pickle

import numpy as np
import pytest
from support import ROOT, arm

from arm_control import (
    Arm,
    ArmControlError,
    Box,
    Mesh,
    Scene,
    Sphere,
    load_scene,
    make_controller,
    simulate,
)
from arm_control.control.protection.track import Track
from arm_control.geometry.shapes import Shapes
from arm_control.report.logs.recording import read_recording
from arm_control.runtime.calls.wire import Reader, encode
from arm_control.settings.sources import resolve

STANCE = np.array([0.6, -1.2, -0.9])
TIP = arm("three_link").tip_pose(STANCE)[:3, 3]
ALONG = np.array([-0.3, 0, 0])
WEDGE = 0.1 * np.eye(4, 3), [[3, 1, 0], [3, 0, 2], [3, 2, 1], [0, 1, 2]]


def velocities(path, noise=0.0, jitter=0.0, frames=50, seed=0):
    """The estimate after each of a camera's frames at 25 Hz, and the track."""
    rng, track, found = np.random.default_rng(seed), Track(), []
    for t in np.arange(frames) / 25:
        track.see(Sphere(0.05, path(t) + rng.normal(0, noise, 3)), t + rng.uniform(0, jitter))
        found.append(track.velocity)
    return np.array(found), track


def gaps(run):
    """The true clearance at every tenth step."""
    rows = zip(run.t[::10], run.q[::10], strict=True)
    return np.array([run.robot.clearance(q, run.scene.after(t)).distance for t, q in rows])


def test_a_velocity_is_found_through_noise_and_jitter():
    assert velocities(lambda t: t * ALONG)[0][2:] == pytest.approx(np.tile(ALONG, (48, 1)))
    found, _ = velocities(lambda t: t * ALONG, 0.003, 0.015)
    assert np.median(np.linalg.norm(found[12:] - ALONG, axis=1)) < 0.01
    found, _ = velocities(lambda t: abs(t - 1) * -ALONG, 0.001)
    assert found[24] == pytest.approx(ALONG, abs=0.02)
    assert found[33] == pytest.approx(-ALONG, abs=0.05)


@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize("leap", [0.0, 0.02, 0.5])
def test_what_stands_or_leaps_has_no_velocity(noise, leap):
    for seed, when in enumerate((0.02, 0.06, 0.1, 1.0)):
        found, _ = velocities(lambda t, when=when: [leap * (t > when), 0, 0], noise, seed=seed)
        assert np.abs(found).max() < 0.02


@pytest.mark.parametrize("error", [[0, 0, 0.3], [0.06, 0, 0], [-2, 0, 0]])
def test_a_lone_outlier_changes_no_velocity(error):
    found, _ = velocities(lambda t: t * ALONG + np.multiply(error, t in (0.8, 0.88)), 0.002)
    assert np.linalg.norm(found[15:] - ALONG, axis=1).max() < 0.02
    found, _ = velocities(lambda t: np.multiply(error, t == 0.8), 0.002)
    assert np.abs(found).max() < 0.02


def filmed(frames):
    """A controller of a held arm that has seen a ball at each place, at 25 Hz, or not for None."""
    controller = make_controller("pd", arm("three_link"), 0.04, kp=100, kv=20)
    for k, place in enumerate(frames):
        ball = [] if place is None else [Sphere(0.04, place, name="ball")]
        controller.set_scene(Scene([*ball, Box([0.1] * 3, [3, 3, 3], name="box")]))
        effort = controller.step(k / 25, STANCE, np.zeros(3))
    return controller, effort


def test_the_arm_gives_way_through_bad_frames_but_not_to_what_is_gone():
    falling = [np.add(TIP, [0, 0, 0.6 - 0.02 * k]) for k in range(16)]
    holding, (_, dodging) = filmed([None] * 16)[1], filmed(falling)
    assert np.abs(dodging - holding).max() > 0.1
    for bad in ({15: None}, {14: None, 15: None}, {15: TIP + 0.3}, {14: TIP + 0.3, 15: None}):
        controller, effort = filmed([bad.get(k, place) for k, place in enumerate(falling)])
        assert effort == pytest.approx(dodging) and "ball" not in controller.reference.world.scene
    for unseen in (range(10, 15), range(1, 15, 2)):
        controller, _ = filmed([None if k in unseen else place for k, place in enumerate(falling)])
        found = controller.pipeline.protection.surroundings.velocities[0]
        assert found == pytest.approx([0, 0, -0.5])
    controller, _ = filmed(falling[:11] + [None] * 5)
    around = controller.pipeline.protection.surroundings
    assert not len(around.passing) and "ball" not in controller.scene
    assert around.world.distances(STANCE) == pytest.approx(around.planning.distances(STANCE))
    assert "ball" not in around.planning.scene


def test_plans_believe_that_a_thing_is_put_elsewhere_or_removed():
    rng, there = np.random.default_rng(0), np.add(TIP, [0.3, 0, 0])
    still = list(rng.normal(TIP + 0.5, 0.001, (8, 3)))
    passing = [TIP + 0.5 + k / 25 * ALONG for k in range(8)]
    holding = filmed([None] * 2)[1]
    for frames in ([*still, there], [*still, None, there], [*passing, there, there + 1e-4]):
        controller, effort = filmed(frames)
        assert controller.reference.world.scene["ball"].position == pytest.approx(there, abs=1e-3)
        assert effort == pytest.approx(holding)
    assert "ball" not in filmed([*still, None])[0].reference.world.scene
    around = filmed([*passing, there])[0].pipeline.protection.surroundings
    seen = arm("three_link").shapes.world([Sphere(0.04, there)]).distances(STANCE)[-1]
    assert np.isclose(around.standing.distances(STANCE), seen).any()  # The barrier does not wait.


def test_an_obstacle_whose_sightings_end_stays_where_it_was_last_seen():
    _, track = velocities(lambda t: t * ALONG, frames=26)
    track.advance(1.05)
    assert track.pose_at(1.05)[:3, 3] == pytest.approx(1.05 * ALONG)
    track.advance(1.2)
    assert track.pose_at(9.0)[:3, 3] == pytest.approx(ALONG) and not track.is_passing(1.2)


@pytest.mark.parametrize(
    ("name", "law", "interface"), [("franka", "osc", "effort"), ("ur5", "pd", "velocity")]
)
def test_a_ball_that_a_camera_follows_is_dodged_on_mujoco(name, law, interface):
    pytest.importorskip("mujoco")
    pytest.importorskip("coal")
    from benchmarks.dodging import WAYS, dodge

    run = dodge(name, law, interface, 1.0, WAYS[0])
    assert run.gap > 0.005 and run.back < 1e-3
    assert run.said == {"", "giving way to 'ball'"}
    assert (np.abs(run.dq) < arm(name).speed_limit).all()


@pytest.mark.parametrize("law", ["pd", "osc", "lqr", "impedance"])
def test_every_law_gives_way_to_a_velocity_and_comes_back(law):
    robot = arm("three_link")
    scene = Scene([Sphere(0.04, np.add(TIP, [0, 0, 0.3]), name="ball", velocity=[0.1, 0, -0.5])])
    controller = make_controller(law, robot)
    run = simulate(robot, controller, TIP, 2.2, STANCE, scene=scene)
    assert min(robot.clearance(STANCE, scene.after(t)).distance for t in run.t[::50]) < 0
    assert gaps(run).min() > 0.004 and not run.contact_force.any()
    assert run.status.state == run.status.outcome == "reached"
    if law == "pd":  # A second run sees the same ball set off again.
        assert simulate(robot, controller, TIP, 0.6, STANCE).q == pytest.approx(run.q[:300])


def test_a_cornered_arm_says_so_and_is_not_driven_into_the_floor():
    robot, height = arm("three_link"), min(TIP[2], 0) - 0.1
    press = Box([4, 1, 0.05], [0, 0, 0.8], name="press", velocity=[0, 0, -0.5])
    controller = make_controller("pd", robot, max_speed=0.6)
    controller.set_scene(Scene([press], floor=height))
    q, dq, said, floor = STANCE, np.zeros(3), [], Scene(floor=height)
    for t in np.arange(900) * 0.002:
        dq = dq + 0.002 * robot.forward_dynamics(q, dq, controller.step(t, q, dq))
        q = q + 0.002 * dq
        assert np.linalg.norm(robot.jacobian(q)[:3] @ dq) < 0.63
        if round(t * 500) % 20 == 0:
            said.append(controller.status.message)
            assert robot.clearance(q, floor).distance > 0.003
            if robot.clearance(q, [press.after(t)]).distance < 0:
                assert said[-1].startswith("the arm cannot get away in time")
    assert "giving way to 'press'" in said and "touches 'press'" in said[-1]


def test_sightings_build_no_world_and_plans_see_where_an_obstacle_ends(monkeypatch):
    with Arm.simulated("three_link", initial_positions=STANCE) as robot:
        controller = robot._backend.station.loop.controller
        robot.add(Sphere(0.04, np.add(TIP, [0.6, 0, 0]), name="ball"))
        robot.wait(0.04)
        built, build = [], Shapes.world
        monkeypatch.setattr(
            Shapes, "world", lambda *a, **k: built.append(k.get("exact")) or build(*a, **k)
        )
        for k in range(1, 6):
            robot.add(Sphere(0.04, np.add(TIP, [0.6, 0, 0.02 * k]), name="ball"))
            robot.wait(0.04)
        assert controller.pipeline.protection.world.velocities[-1] == pytest.approx([0, 0, 0.5])
        assert "ball" not in controller.reference.world.scene and all(built)
        robot.wait(0.5)
        place = controller.reference.world.scene["ball"].position
        assert place == pytest.approx(np.add(TIP, [0.6, 0, 0.1]))
        assert robot.q == pytest.approx(STANCE, abs=1e-4)


def test_a_move_waits_for_a_ball_to_leave_its_target_and_the_recording_has_the_ball(tmp_path):
    pytest.importorskip("mcap")
    goal, velocity = np.add(TIP, [0.15, 0, 0]), np.array([0, 0.05, 0])
    with Arm.simulated("three_link", initial_positions=STANCE, record=tmp_path / "bag") as robot:
        robot.add(Sphere(0.06, goal, name="ball", velocity=velocity))
        robot.add(Sphere(0.02, [2, 0, 1], name="stone", mass=0.1, velocity=[1, 0, 0]))
        robot.move_to(goal)
        robot.add(Box([0.1] * 3, [3, 3, 3]))
        robot.wait(0.1)
        t, scene = robot.time, robot.scene
    assert t > 1.2 and scene["ball"].position == pytest.approx(goal + t * velocity, abs=1e-3)
    assert scene["stone"].position[0] > 2.5 and scene["stone"].position[2] < 0
    recording = read_recording(tmp_path / "bag", resolve({}), robot_given=False)
    for t in recording.log.t[[300, -1]]:
        place = recording.scene_at(t)["ball"].position
        assert place == pytest.approx(goal + (t - recording.log.t[0]) * velocity, abs=5e-3)


def test_a_copy_and_a_successor_go_on_giving_way():
    robot, rest = arm("three_link"), np.zeros(3)
    scene = Scene([Sphere(0.04, np.add(TIP, [0, 0, 0.3]), name="ball")])
    first, successor = make_controller("pd", robot), make_controller("osc", robot)
    for t in np.arange(5) / 25:
        first.set_scene(scene.moved("ball", np.add(TIP, [0, 0, 0.3 - 0.5 * t])))
        first.step(t, STANCE, rest)
    twin = pickle.loads(pickle.dumps(first))
    successor.take_over(copy.deepcopy(first))
    efforts = [each.step(0.17, STANCE, rest) for each in (first, twin, successor)]
    assert np.array_equal(efforts[0], efforts[1])
    assert all(np.abs(u - robot.gravity(STANCE)).max() > 0.1 for u in efforts)


def test_the_simulator_pushes_an_arm_that_does_not_give_way():
    scene = Scene([Sphere(0.04, np.add(TIP, [0, 0, 0.2]), velocity=[0, 0, -0.5])])
    run = simulate(arm("three_link"), "pd", None, 0.4, STANCE, scene=scene, avoid_collisions=False)
    touched = run.contact_force.any(axis=1)
    assert run.t[touched.argmax()] == pytest.approx(run.t[::10][(gaps(run) < 0).argmax()], abs=0.02)
    assert touched.any()


def test_a_velocity_passes_through_a_scene_file_in_its_frame(tmp_path):
    path = tmp_path / "scene.yaml"
    text = """fixed_frame_transforms:
- {header: {frame_id: belt}, child_frame_id: world, transform: {rotation: [0, 0, 1, 1]}}
world:
  collision_objects:
  - id: part
    header: {frame_id: belt}
    primitives: [{type: sphere, dimensions: [0.1]}]
    velocity: VALUE
"""
    for value in ("[0.2, 0, 0]", "{x: 0.2}"):
        path.write_text(text.replace("VALUE", value))
        assert load_scene(path)["part"].velocity == pytest.approx([0, 0.2, 0])
    for value in ("[0.2, 0]", "[.nan, 0, 0]", "[300, 0, 0]"):
        path.write_text(text.replace("VALUE", value))
        with pytest.raises(ArmControlError, match=r"line \d.*velocity"):
            load_scene(path)


def test_a_velocity_passes_through_calls_and_stored_files():
    read, wedge = Reader(), Mesh(*WEDGE, name="wedge", velocity=ALONG)
    for sent in (wedge, wedge.with_velocity([0, 0, 0]), wedge.with_velocity(-ALONG)):
        assert read(encode(obstacle=sent))["obstacle"].velocity == pytest.approx(sent.velocity)
    call = read((ROOT / "test/released/calls_2.jsonl").read_text())
    assert call["arguments"]["obstacle"].velocity == pytest.approx([0, -1, 0])
    pytest.importorskip("mcap")
    recording = read_recording(ROOT / "test/released/recording_4", resolve({}), robot_given=False)
    first, last = (recording.scene_at(t)["ball"].position for t in recording.log.t[[0, -1]])
    assert (last - first) / np.ptp(recording.log.t) == pytest.approx([0, -1, 0], abs=0.05)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_scene_is_the_same_scene(clone):
    robot = arm("three_link")
    scene = Scene([Mesh(*WEDGE, TIP + 0.1, name="wedge", velocity=ALONG)], floor=-1)
    gap = robot.clearance(STANCE, scene)
    other = clone(scene)
    assert robot.clearance(STANCE, other) == gap and not clone(Scene())
    assert other["wedge"].repeats(scene["wedge"]) and not other["wedge"].pose.flags.writeable
