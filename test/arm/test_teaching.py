"""Leading an arm by hand, playing trajectories, and `Arm.record`."""

from functools import partial

import numpy as np
import pytest
from servo_support import driving
from support import arm as model

from arm_control import (
    Arm,
    ArmControlError,
    MotionError,
    Sphere,
    Target,
    Trajectory,
    load_recording,
)
from arm_control.planning.demonstration import shown_trajectory
from arm_control.runtime.calls.wire import Reader, encode

START = np.array([0.6, -1.2, -0.9])


def simulated(**settings):
    return Arm.simulated(model("three_link"), rate=125, initial_positions=START, **settings)


def push(arm, force, seconds):
    arm._backend.plant.wrench = np.r_[force, 0, 0, 0]
    arm.wait(seconds)
    arm._backend.plant.wrench = None


def way_of_the_tip(arm, handle):
    points = []
    while not handle.done:
        arm.wait(0.008)
        points.append(arm.pose[:3, 3])
    handle.wait()
    return np.array(points)


@pytest.mark.parametrize("drives", [{}, {"command_interface": "position", "wrench_topic": "wrist"}])
def test_what_a_hand_shows_is_played_again_from_its_start(drives):
    with simulated(**drives) as arm:
        arm.wait(0.3)
        lesson = arm.teach()
        with pytest.raises(ArmControlError, match="stop"):
            _ = lesson.trajectory
        shown = [arm.pose[:3, 3]]
        for force in np.repeat([[0, 0, 0], [0, 0, 3], [-3, 0, 0], [0, 0, 0]], 36, axis=0):
            push(arm, force, 0.016)
            shown.append(arm.pose[:3, 3])
        arm.stop()
        assert np.linalg.norm(shown[-1] - shown[0]) > 0.04
        assert lesson.trajectory.points[0, 0] == pytest.approx(START, abs=3e-3)
        assert lesson.trajectory.times[-1] < 2.25, "the wait at the start is left out"
        held = arm.pose[:3, 3]
        push(arm, [0, 0, 4], 0.3)
        assert arm.pose[:3, 3] == pytest.approx(held, abs=0.015), "its own law holds it again"
        played = way_of_the_tip(arm, arm.execute(lesson.trajectory, wait=False))
        assert np.linalg.norm(played[:, None] - shown, axis=2).min(axis=0).max() < 4e-3


def test_a_move_ends_the_teaching_and_it_can_begin_again_at_once():
    with simulated() as arm:
        first = arm.teach()
        with pytest.raises(ArmControlError, match="already"):
            arm.teach()
        arm.move_to(Target(joints=START + 0.1))
        assert first.trajectory.points[0] == pytest.approx(START[None], abs=3e-3)
        arm.teach().stop()
        arm.teach().cancel()
        arm.move_to(Target(joints=START))
        assert not arm._backend.station.loop.controller.yields


def test_servos_with_no_sensor_say_that_they_cannot_be_led():
    with simulated(command_interface="position") as arm:
        with pytest.raises(ArmControlError, match=r"position drives.*wrist sensor"):
            arm.teach()
        arm.move_to(Target(joints=START + 0.02))


def test_a_hand_that_was_too_fast_or_went_past_a_limit_gives_a_trajectory_that_does_not():
    robot = model("three_link")
    t = np.linspace(0, 0.4, 41)
    positions = robot.lower + np.outer(t / 0.4, robot.upper - robot.lower + 0.1)
    shown = shown_trajectory(robot, 100 + t, positions)
    q, dq, _ = shown.sample(np.linspace(0, shown.times[-1], 2000))
    assert (q < robot.upper + 1e-4).all() and (np.abs(dq) <= robot.speed_limit).all()
    assert q[-1] == pytest.approx(robot.upper) and np.abs(dq[[0, -1]]).max() < 1e-9


def test_a_trajectory_that_passes_a_limit_or_touches_between_its_points_moves_nothing():
    robot = model("three_link")
    shoulder = partial(Trajectory, names=robot.joint_names[:1])
    top, fastest = robot.upper[0], robot.speed_limit[0]
    with simulated() as arm:
        arm.add(Sphere(0.01, robot.tip_pose(np.add(START, [0.5, 0, 0]))[:3, 3], name="ball"))
        for trajectory, error, cause in (
            (shoulder([2], [[top + 0.1]]), ArmControlError, "position limit"),
            (shoulder([0, 2], [[top], [top]], [[1], [0]]), ArmControlError, "position limit"),
            (shoulder([0.2 / fastest], [[0.3]]), ArmControlError, "speed limit"),
            (shoulder([0, 2], [[0.2], [1.6]]), MotionError, "would touch 'ball'"),
            (shoulder([2], [[1.6]]), MotionError, "would touch 'ball'"),
            (Trajectory([1], [[0, 0]]), ArmControlError, "2 joints"),
            (Trajectory([], []), ArmControlError, "no points"),
        ):
            with pytest.raises(error, match=cause):
                arm.execute(trajectory)
        arm.wait(0.1)
        assert arm.q == pytest.approx(START, abs=1e-5)
        arm.execute(shoulder([0.5], [[0.4]]))
        assert arm.q == pytest.approx([0.4, *START[1:]], abs=5e-3)


@pytest.mark.parametrize("count", [2, 2000])
def test_a_trajectory_crosses_to_another_process_unchanged(count):
    rows = np.random.default_rng(0).normal(size=(2, count, 2))
    sent = Trajectory(np.arange(count) / 3, *rows, names=["a", "b"])
    assert Reader()(encode(trajectory=sent))["trajectory"] == sent


WAYS = {
    "simulated": lambda: Arm.simulated(model("three_link"), rate=250, command_interface="position"),
    "a thread, on a clock that is no ROS clock": partial(driving, "three_link", t=-50.0),
    "a process": partial(driving, "three_link", t=1.7e9, process=True),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_recording_has_the_actions_of_its_block_as_they_were_given(tmp_path, way):
    pytest.importorskip("mcap")
    home = model("three_link").home
    chunk = home + np.linspace(0, 0.05, 10)[:, None]
    with WAYS[way]() as arm:
        arm.jog([0, 0, 0])
        with arm.record(tmp_path / "first"):
            with pytest.raises(ArmControlError, match="never overwritten"):
                arm.record(tmp_path / "first")
            arm.follow_chunk(chunk, 0.02, arm.time - 0.04)
            arm.wait(0.6)
            end = arm.q
            with pytest.raises(ArmControlError, match="leap"):
                arm.follow_chunk(chunk + 1.2, 0.02)
                arm.wait(0.05)
            arm.follow(Target([0, 0, 0.001], frame="tip"))
        arm.record(tmp_path / "second")  # Closing the arm ends this one.
        arm.jog([0, 0, 9.0])
        arm.wait(0.02)
    recording = load_recording(tmp_path / "first")
    first, refused, last = recording.actions
    assert first.call == "follow_chunk" and first.arguments["actions"] == chunk.tolist()
    assert 0.039 < first.t - first.arguments["start"] < 10 and not first.refusal
    assert "leap" in refused.refusal
    assert last.arguments["target"] == {"position": [0, 0, 0.001], "frame": "tip"}
    t, q, _, _ = recording.log
    assert t[0] <= first.t and t[-1] >= last.t and np.diff(t).max() < 0.0041
    assert np.array_equal(recording.commands.t, t)
    for rows in (q, recording.commands.q):
        assert rows[np.searchsorted(t, refused.t - 1e-3)] == pytest.approx(end, abs=5e-3)
    (jog,) = load_recording(tmp_path / "second").actions
    assert jog.arguments == {"twist": [0, 0, 9, 0, 0, 0], "frame": "root"}
