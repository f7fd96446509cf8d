"""``reference:=smooth``: the setpoints by their differences, and arms on MuJoCo."""

import numpy as np
import pytest
from support import arm, blocked_way, judge_of

pytest.importorskip("mujoco")

from arm_control import Box, Scene, Sphere, Target, Trajectory, make_controller
from arm_control.control.reference.tasks import FollowLines
from arm_control.planning.timing.limits import limits_of
from benchmarks import smooth
from benchmarks.drives import pose_near, target_at
from benchmarks.hard_plant import GEARED, IDEAL, STARTS, HardArm
from benchmarks.smooth import DT, Reference, shares

pytestmark = [
    pytest.mark.sweep,
    pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning"),
]
each_arm = pytest.mark.parametrize("name", smooth.ARMS)
LAWS = ("pd", "osc", "lqr", "ilqr", "impedance")


class Bench:
    """An arm under a smooth controller, which notes every setpoint of the joints."""

    def __init__(self, name, law="osc", gearing=IDEAL, start=None, **options):
        self.robot, self.plant = arm(name), HardArm(name, gearing, start=start)
        self.controller = make_controller(law, self.robot, reference="smooth", **options)
        self.pose, self.setpoints = self.robot.tip_pose(self.plant.q), []
        self.plant.run(self.controller, 0.05)

    def run(self, seconds, each=None):
        def noted(t):
            t and self._note()
            each and each(t)

        run = self.plant.run(self.controller, seconds, noted)
        self._note()
        return run

    def _note(self):
        setpoint = self.controller.last.setpoint
        self.setpoints.append(setpoint.position if setpoint.rotation is None else setpoint.joints)

    def aim(self, shift):
        return self.controller.set_target(self.target(shift))

    def target(self, shift):
        return Target(self.pose[:3, 3] + shift, target_at(self.pose).orientation)

    @property
    def within_limits(self):
        limits = limits_of(self.robot, self.controller.options)
        return shares(np.array(self.setpoints), limits).max() <= 1


@pytest.mark.parametrize("law", LAWS[:4])
@pytest.mark.parametrize("seed", [10, 11])
def test_the_cautious_settings_keep_a_geared_panda_within_its_limits(law, seed):
    arm("franka")
    assert np.less(smooth.cautious_reach(law, seed), (1e-3, 1000, 15)).all()


@each_arm
def test_a_free_move_takes_the_least_time(name):
    arm(name)
    assert all(0.98 < smooth.free_move(name, seed) < 1.02 for seed in (30, 31))


@each_arm
def test_changes_of_target_pass_no_limit(name):
    arm(name)
    for seed in (300, 301):
        most, past = smooth.changes(name, seed, 100)
        assert 0.9 < most.max() <= 1 and past <= 1e-12


@each_arm
def test_a_line_is_kept_to_on_geared_drives(name):
    arm(name)
    assert np.less(smooth.line(name, 0), (1e-4, 0.02, 1e-3)).all()


@pytest.mark.parametrize("name", ["iiwa", "ur5"])
@pytest.mark.parametrize("law", LAWS)
def test_every_law_is_redirected_stopped_and_replaced_within_the_limits(name, law):
    bench = Bench(name, law)
    for seed in range(3):
        bench.controller.set_target(target_at(pose_near(bench.robot, STARTS[name], seed)))
        bench.run(0.35)
    (new := make_controller("pd", bench.robot, reference="smooth")).take_over(bench.controller)
    old, bench.controller = bench.controller, new
    bench.run(0.05)
    old.take_over(new)
    bench.controller = old
    bench.run(0.05)
    old.stop()
    assert bench.run(0.8).speed[-100:].max() < 0.01 and old.status.state == "holding"
    task = bench.aim(0)
    bench.run(3)
    assert task.outcome == "reached" and bench.within_limits


@pytest.mark.parametrize("name", ["franka", "ur10", "xarm7"])
def test_oscs_tip_goes_straight_and_on_without_a_stop(name):
    bench, way = Bench(name), np.array([-0.2, 0.95, 0.24])
    bench.aim(-0.2 * way)
    out = bench.run(2).tip - bench.pose[:3, 3]
    assert np.linalg.norm(np.cross(out, way), axis=1).max() < 1e-3
    bench.aim(0 * way)
    bench.run(0.3)
    task = bench.aim(0.2 * way)
    second = bench.run(2)
    on_the_way = np.linalg.norm(second.tip - second.tip[-1], axis=1) > 0.02
    assert second.speed[1:][on_the_way[1:]].min() > 0.05
    assert task.outcome == "reached" and bench.within_limits


def test_ilqr_arrives_at_its_time_or_says_that_it_is_late():
    for seconds, late in ((2.0, False), (0.2, True)):
        bench = Bench("franka", "ilqr", reach_time=seconds)
        task = bench.aim([0, 0.2, 0])
        assert ("arriving later" in bench.run(0.1).status.message) == late
        assert (bench.run(1.4).status.state == "reached") == late
        bench.run(0.55)
        assert task.outcome == "reached" and bench.within_limits


def test_a_trajectory_that_is_too_quick_keeps_its_path_and_says_so():
    bench, way = Bench("franka", "pd"), np.array([0.8, 0.3, 0, 0.5, 0, 0, 0])
    start = bench.plant.q
    bench.controller.set_target(Trajectory([0.2, 0.4], [start + way, start]))
    assert "played at" in bench.run(0.1).status.message
    q = bench.run(3).q - start
    assert q[:, 0].max() == pytest.approx(0.8, abs=0.004) and bench.within_limits
    assert np.abs(q - np.outer(q[:, 0] / 0.8, way)).max() < 0.02


@pytest.mark.parametrize("rate", [10, 30, 100])
@pytest.mark.parametrize("speed", [0, 0.05])
def test_two_wrong_frames_are_ignored_and_a_jump_that_lasts_is_followed(rate, speed):
    robot, start = arm("ur5"), STARTS["ur5"]
    reference, tip = Reference(robot, start, tip=True), robot.tip_pose(start)[:3, 3]

    def sent(frames, height):
        points = (tip + np.array([0, speed * k / rate, height(k)]) for k in frames)
        q = np.vstack([reference.run(round(1 / rate / DT), point) for point in points])
        return np.array([robot.tip_pose(row)[2, 3] for row in q]) - tip[2]

    assert np.abs(sent(range(2 * rate), lambda k: 0.3 * (k in (rate, rate + 1)))).max() < 1e-3
    assert sent(range(2 * rate, 4 * rate), lambda k: 0.2)[-1] == pytest.approx(0.2, abs=2e-3)


@pytest.mark.parametrize("name", ["franka", "ur5"])
@pytest.mark.parametrize("rate", [10, 100])
def test_a_stream_slides_along_an_obstacle_without_a_jolt(name, rate):
    bench = Bench(name, gearing=GEARED, adapt=True)
    table = Scene([Box([0.6, 1, 0.1], bench.pose[:3, 3] + [0.1, 0, -0.2], name="table")])
    bench.controller.set_scene(table)

    def dip(t):
        t = t * rate // 1 / rate
        bench.aim([0, 0.04 * t, -0.3 * np.sin(t * np.pi / 4) ** 2])

    run = bench.run(5, lambda t: dip(min(t, 4)))
    gaps = [bench.robot.clearance(q, table).distance for q in run.q[::10]]
    assert 0 < min(gaps) < 0.02 and run.tip[1000, 1] - run.tip[0, 1] == pytest.approx(
        0.08, abs=0.02
    )
    assert np.abs(np.diff(run.dq, axis=0)).max() / DT < 15 and bench.within_limits
    assert run.status.state == "reached"


def test_a_stream_passes_a_singularity_and_a_limit():
    robot = arm("ur5")
    start, end = np.array([[0, -1.2, 1.4, -0.2, 0.4, 0], [0.3, -1.2, 1.4, -0.2, -0.4, 0]])
    reference = Reference(robot, start, tip=True)
    poses = [robot.tip_pose(q) for q in np.linspace(start, end, 100)]
    q = np.vstack([*(reference.run(10, target_at(pose)) for pose in poses), reference.run(800)])
    assert shares(q, reference.limits).max() <= 1
    assert robot.tip_pose(q[-1]) == pytest.approx(poses[-1], abs=1e-3)
    tips = np.array([robot.tip_pose(row)[:3, 3] for row in q[5:1000:10]])
    assert np.linalg.norm(tips - np.array(poses)[:, :3, 3], axis=1).max() < 0.03


@pytest.mark.parametrize("name", ["franka", "ur5", "xarm7"])
def test_a_route_joins_the_motion_that_is_under_way(name):
    start, goal, scene = blocked_way(name)
    start[0] -= 0.6
    bench = Bench(name, "pd", start=start)
    task = bench.controller.set_target(Target(joints=goal))
    bench.run(0.2)
    bench.controller.set_scene(scene)
    run = bench.run(3.5)
    on_the_way = np.abs(run.q - goal).max(axis=1) > 0.05
    assert np.abs(run.dq[on_the_way]).max(axis=1).min() > 0.1
    assert task.outcome == "reached" and bench.within_limits
    assert not any(map(judge_of(name).among(scene).collides, run.q[::10]))


def test_an_arm_that_was_held_back_starts_from_where_it_is():
    bench = Bench("ur5")
    bench.plant.place_table(0.02)
    bench.aim([0, 0, -0.3])
    bench.run(1.5)
    bench.controller.stop()
    assert bench.run(1).force[-100:].max() < 5


def test_lines_are_followed_or_not_begun_and_end_if_they_are_blocked():
    bench = Bench("iiwa")
    lines = [bench.target(shift) for shift in ([0, 0.3, 0], [0, 0.3, 0.1])]
    task = bench.controller.set_target(FollowLines([*lines, bench.target([2, 0, 0])]))
    assert bench.run(1).speed.max() < 1e-3 and "leaves the workspace" in task.reason
    task = bench.controller.set_target(FollowLines(lines))
    run = bench.run(3)
    assert task.outcome == "reached" and run.speed.max() == pytest.approx(0.25, rel=0.05)
    task = bench.controller.set_target(FollowLines([bench.target([0, -0.2, 0.1])]))
    bench.run(0.4)
    bench.controller.set_scene(Scene([Sphere(0.03, bench.pose[:3, 3] + [0, -0.15, 0.1])]))
    assert bench.run(1).status.state == "holding" and "obstacle" in task.reason
    assert bench.within_limits
