"""The timing of a path, beside Ruckig, and with finite differences and Coal as the judges."""

import numpy as np
import pytest
from support import arm, blocked_way, judge_of

pytest.importorskip("mujoco")  # The benchmark that judges limits has plants too.

from arm_control import Box, Scene, Target, make_controller, plan_path
from arm_control.control.work import Worker
from arm_control.planning.paths.cuts import cut, new_cutter
from arm_control.planning.paths.flow import Prover
from arm_control.planning.timing.bridges import Knots
from arm_control.planning.timing.curves import Curve, quickest
from arm_control.planning.timing.limits import Limits, limits_of
from benchmarks.smooth import DT, shares


def test_a_shortcut_joins_its_states_within_the_limits_and_is_mostly_as_quick_as_ruckigs():
    world, rng, ratios = arm("ur5").shapes.world(), np.random.default_rng(0), []
    for _ in range(200):
        rates = rng.uniform([[0.5], [2], [20]], [[3], [15], [800]], (3, 6))
        limits = Limits(np.full(6, -np.inf), np.full(6, np.inf), *rates)
        ends = rng.uniform(-1, 1, (2, 3, 6)) * [np.full(6, 2), rates[0] / 2, rates[1] / 4]
        cutter = new_cutter(world, limits)
        count = cut(cutter, Knots(np.array([0.0, 30.0]), ends), 0.0, 30.0, 0.0)[0]
        curve = Curve(cutter.way.times[:count], cutter.way.states[:count].swapaxes(0, 1))
        assert np.array_equal(cutter.way.states[[0, count - 1]], ends)
        assert shares(curve.rows(np.arange(0, curve.ends, DT))[0], limits).max() < 1.002
        ratios.append(curve.ends / quickest(0.0, *ends, limits).ends)
    assert min(ratios) > 1 - 1e-9 and np.quantile(ratios, 0.9) < 1.0001


@pytest.mark.parametrize(
    ("name", "options"), [("ur5", {}), ("franka", {"max_speed": 0.2}), ("franka", {"max_jerk": 5})]
)
def test_a_route_is_free_within_every_limit_and_never_stops(name, options):
    robot, (start, goal, scene) = arm(name), blocked_way(name)
    path = plan_path(robot, start, Target(joints=goal), scene, **options)
    q, dq, _ = path.trajectory.sample(np.arange(-0.01, path.trajectory.times[-1] + 0.01, DT))
    assert q[[0, -1]] == pytest.approx(path.q[[0, -1]], abs=1e-12)
    assert shares(q, limits_of(robot, path.options)).max() <= 1
    assert (q >= robot.lower).all() and (q <= robot.upper).all()
    assert not any(map(judge_of(name).among(scene).collides, q[:: len(q) // 200]))
    assert np.abs(dq[len(q) // 5 : -len(q) // 5]).max(axis=1).min() > 0.02
    tips = np.array([robot.tip_pose(row)[:3, 3] for row in q[::20]])
    speeds = np.linalg.norm(np.diff(tips, axis=0), axis=1) / (20 * DT)
    assert speeds.max() <= options.get("max_speed", np.inf)


@pytest.mark.parametrize("distance", [0.0, 1e-15, 1e-7, 1e-3])
def test_a_move_of_almost_nothing_is_timed(distance):
    robot = arm("franka")
    goal = robot.home + distance * np.arange(robot.n)
    trajectory = plan_path(robot, robot.home, Target(joints=goal)).trajectory
    assert trajectory.times[-1] < 0.5 and np.array_equal(trajectory.points[0, -1], goal)


def test_a_curve_that_swings_into_a_thing_between_free_ends_is_not_free():
    robot = arm("two_link")
    states = np.array([[[0, 0], [0, 0]], [[2, 0], [-2, 0]], [[-4, 0], [-4, 0]]], float)
    curve = Curve(np.array([0.0, 1.0]), states)  # The shoulder swings out to 0.5 rad, and back.
    for angle, free in (0.5, False), (0.9, True):
        world = robot.shapes.world(Scene([Box([0.01] * 3, robot.tip_pose([angle, 0])[:3, 3])]))
        assert Prover(world, world.margins).is_free(curve) == free
        assert Prover(world, world.margins).is_free(curve, since=0.99)


def test_a_plan_does_not_depend_on_what_was_planned_before():
    robot, (start, goal, scene) = arm("ur5"), blocked_way("ur5")
    robot.shapes.world(scene).shapes.trees.tables.fill(np.nan)  # So it is in a new process.
    first = plan_path(robot, start, Target(joints=goal), scene).trajectory
    for q in robot.survey.q[:20]:
        plan_path(robot, start, Target(joints=q), scene, timeout=0.05)
    assert plan_path(robot, start, Target(joints=goal), scene).trajectory == first


class Busy(Worker):
    """A worker that gets to its job only at every twentieth step."""

    steps = 0

    def attend(self, job, elapsed):
        self.steps += 1
        job.advance(int(self.steps % 20 == 0))


def test_a_route_does_not_depend_on_how_long_its_planning_takes():
    robot, (start, goal, scene), runs = arm("franka"), blocked_way("franka"), []
    for worker in Worker(), Busy():
        (controller := make_controller("pd", robot, reference="smooth")).set_scene(scene)
        controller.reference.planning.worker = worker
        controller.set_target(Target(joints=goal))
        state, rows = (start, 0 * start), []
        for t in np.arange(0, 6, 0.004):
            state = controller.reference.update(t, 0.004, *state).motion[:2]
            rows.append(state[0])
        moving = np.flatnonzero(np.abs(np.array(rows) - start).max(axis=1) > 1e-3)[0]
        runs.append((moving, np.array(rows[moving : moving + 400])))
    assert runs[1][0] > runs[0][0] + 20
    assert runs[0][1] == pytest.approx(runs[1][1], abs=1e-9)
