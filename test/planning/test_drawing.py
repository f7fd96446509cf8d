"""Paths of many points, and paths on which the tool turns: the speed is the one that was asked."""

import numpy as np
import pytest
from line_support import begun, driven, off_lines, shifted

from arm_control import plan_line

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
each_arm = pytest.mark.parametrize("name", ["iiwa", "ur10"])


def petals(count):
    angles = np.linspace(0, 2 * np.pi, count)
    radii = 0.05 + 0.01 * np.cos(3 * angles)
    return np.column_stack([radii * np.cos(angles) - 0.06, radii * np.sin(angles), 0 * angles])


@each_arm
@pytest.mark.parametrize(("count", "decimals"), [(150, 9), (2000, 4), (10_000, 9)])
def test_a_curve_keeps_its_speed_however_many_points_it_has(name, count, decimals):
    robot, q, pose = begun(name)
    shifts = petals(count).round(decimals)
    targets = [shifted(pose, shift) for shift in shifts[1:]]
    poses, speeds = driven(way := plan_line(robot, q, targets, 0.06, blend=0.002))
    assert speeds[150:-150] == pytest.approx(0.06, rel=0.03) and "slow" not in way.message
    assert off_lines(poses[::25, :3, 3], pose[:3, 3] + petals(500)).max() < 3e-4
    assert len(way.q) < 600  # The work of tracing and proving it goes with this.


@each_arm
@pytest.mark.parametrize("blend", [0, 0.02])
def test_points_along_the_sides_of_a_corner_change_nothing(name, blend):
    robot, q, pose = begun(name)
    corners = np.array([[0, 0, 0], [0, 0.1, 0], [-0.05, 0.1, 0.1]])
    sides = np.linspace(corners[:-1], corners[1:], 700, axis=1).reshape(-1, 3).round(6)
    few, many = (
        plan_line(robot, q, [shifted(pose, shift) for shift in shifts], 0.08, blend)
        for shifts in (corners, sides)
    )
    assert many.trajectory.times[-1] == pytest.approx(few.trajectory.times[-1], rel=0.01)
    assert many.message == few.message


@each_arm
def test_a_turn_slows_a_line_only_where_a_limit_needs_it_and_that_is_named(name):
    robot, q, pose = begun(name)
    way = plan_line(robot, q, shifted(pose, [0, 0.15, 0], [0, 0, 1.2]), 0.1)
    speeds = driven(way)[1]
    assert speeds[len(speeds) // 2] == pytest.approx(0.1, rel=0.02) and "slow" not in way.message
    way = plan_line(robot, q, shifted(pose, [0, 0.08, 0], [0, 0, 1.2]), 0.1, max_angular_speed=1)
    assert driven(way)[1].max() < 0.09 and "the speed limit of joint" in way.message
    way = plan_line(robot, q, shifted(pose, [0, 0.005, 0], [0, 0, 1.2]), 0.1)
    assert driven(way)[1].max() < 0.02 and "the tool's turn" in way.message


@pytest.mark.parametrize("name", ["iiwa", "xarm7"])
@pytest.mark.parametrize("oriented", [True, False])
def test_a_closed_path_comes_back_to_its_posture(name, oriented):
    robot, start, pose = begun(name)
    q, lap = start, [[0, 0.3, 0], [-0.12, 0.3, 0.1], [-0.12, -0.2, 0.1], [0, -0.2, 0], [0, 0, 0]]
    for target in (shifted(pose, shift) for shift in 2 * lap):
        q = plan_line(robot, q, target if oriented else target.position).q[-1]
    assert q == pytest.approx(start, abs=1e-3)
