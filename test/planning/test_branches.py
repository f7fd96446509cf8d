"""The arm keeps its branch where that one will do, and leaves it where only another will."""

import numpy as np
import pytest
from line_support import begun, shifted
from support import arm

from arm_control import Box, Scene, make_controller, plan_line, plan_path, simulate, solve_ik
from benchmarks.drives import target_at

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")


@pytest.mark.parametrize("name", ["ur10", "kinova", "iiwa"])
def test_stations_all_round_the_base_are_served_on_one_branch(name):
    robot, home, _ = begun(name)
    q = home
    for base, roll in [(2.6, 0.5), (-0.4, -2.4), (-2.7, 1.0), (0.2, 2.5), (2.8, -0.5), (0, 0)]:
        target = target_at(robot.tip_pose(home + np.r_[base, np.zeros(robot.n - 2), roll]))
        solved, q = solve_ik(robot, target, q).q, plan_path(robot, q, target).q[-1]
        assert np.abs([solved - home, q - home])[:, 1:-1].max() < 0.3


@pytest.mark.parametrize(("name", "law"), [("ur10", "pd"), ("iiwa", "osc")])
def test_a_target_that_is_dragged_to_where_only_another_branch_is_free_is_reached(name, law):
    robot, q, pose = begun(name)
    end = shifted(pose, [0, 0, -0.25])
    elbow = robot.link_pose(solve_ik(robot, end, q).q, robot.joints[-3].child)[:3, 3]
    scene = Scene([Box([0.04] * 3, elbow, name="box")])
    assert robot.clearance(q, scene).distance > 0

    def dragged(t):
        return shifted(pose, [0, 0, -0.25 * min(t // 0.04 * 0.08, 1)]).position

    controller = make_controller(law, robot, reference="smooth")
    run = simulate(robot, controller, dragged, 5, scene=scene, q0=q)
    assert run.status.state == "reached" and run.tip[-1] == pytest.approx(end.position, abs=1e-3)
    assert min(robot.clearance(row, scene).distance for row in run.q[::20]) > 0


@pytest.mark.parametrize("name", ["three_link", "rpp"])
def test_an_orientation_that_no_branch_has_is_refused_or_told(name):
    robot = arm(name)
    pose = robot.tip_pose(robot.home + 0.1)
    assert plan_path(robot, robot.home, target_at(pose)).found
    tilted = shifted(pose, [0, 0, 0], [0.5, 0, 0])
    way, line = plan_path(robot, robot.home, tilted), plan_line(robot, robot.home, tilted)
    assert not way.found and "within 28.6°" in way.message
    assert line.found and "within 28.6°" in line.message
