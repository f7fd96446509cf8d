import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Oracle, arm, from_text, random_chain, random_state, text_of

from arm_control import ArmControlError
from arm_control.maths.transforms import invert, transform_point
from arm_control.model.derivatives import effort_derivatives
from arm_control.model.dynamics import Dynamics
from arm_control.sim.plant import Plant
from benchmarks.arms import ARMS

CLOSE = {"rtol": 0, "atol": 1e-9}


@pytest.fixture(params=[*ARMS, *range(16)])
def pair(request, tmp_path):
    if request.param in ARMS:
        return (robot := arm(request.param)), Oracle(robot, text_of(request.param))
    text = random_chain(request.param)
    return (robot := from_text(tmp_path, text)), Oracle(robot, text)


def test_model_matches_pinocchio(pair):
    robot, oracle = pair
    for seed in range(3):
        q, dq, x = random_state(robot, seed)
        for link in robot.mounts:
            assert_allclose(robot.link_pose(q, link), oracle.pose(q, link), **CLOSE)
            assert_allclose(robot.jacobian(q, link), oracle.jacobian(q, link), **CLOSE)
        gravity, bias = (oracle.inverse_dynamics(q, v, 0 * q) for v in (0 * q, dq))
        assert_allclose(robot.mass_matrix(q), oracle.mass_matrix(q), **CLOSE)
        assert_allclose(robot.gravity(q), gravity, **CLOSE)
        assert_allclose(robot.coriolis(q, dq), bias - gravity - oracle.damping * dq, **CLOSE)
        assert_allclose(
            robot.inverse_dynamics(q, dq, x), oracle.inverse_dynamics(q, dq, x), **CLOSE
        )
        assert_allclose(
            robot.forward_dynamics(q, dq, x), oracle.forward_dynamics(q, dq, x), **CLOSE
        )


def test_plant_matches_the_model_and_pinocchio(pair):
    robot, oracle = pair
    plant = Plant(robot, 0.001)
    for seed in range(3):
        q, dq, u = random_state(robot, seed)
        plant.reset(q, dq)
        assert_allclose(plant.tip(), oracle.pose(q, robot.tip)[:3, 3], **CLOSE)
        plant.step(u)
        for model in (robot, oracle):
            assert_allclose((plant.dq - dq) / 0.001, model.forward_dynamics(q, dq, u), **CLOSE)


def test_derivatives_match_pinocchio_and_finite_differences(pair):
    robot, oracle = pair
    q, dq, ddq = random_state(robot)
    D = effort_derivatives(Dynamics(robot.bodies).update(q, dq), dq, ddq)
    assert_allclose(D, oracle.derivatives(q, dq, ddq), **CLOSE)
    for column, nudge in zip(D.T, 1e-6 * np.eye(2 * robot.n), strict=True):
        states = (np.split(np.r_[q, dq] + sign * nudge, 2) for sign in (1, -1))
        ahead, behind = (robot.inverse_dynamics(*state, ddq) for state in states)
        assert_allclose(column, (ahead - behind) / 2e-6, atol=1e-5)


def test_rpp_values():
    pose = arm("rpp").tip_pose([np.pi / 3, 0.3, 0.4])
    assert_allclose(pose[:3, 3], [-0.6928, 0.4, 0.4], atol=1e-4)
    assert_allclose(transform_point(invert(pose), [1, 1, 0.5]), [1.3660, -1.1660, 0.1], atol=1e-4)


def test_jacobian_values_for_two_unit_links(tmp_path):
    text = text_of("two_link").replace("0 -1 0", "0 0 1")
    robot = from_text(
        tmp_path, text.replace('"0.31 0 0"', '"1 0 0"').replace('"0.27 0 0"', '"1 0 0"')
    )
    J = robot.jacobian([np.pi / 4, 3 * np.pi / 8])
    assert_allclose(J @ [np.pi / 10, np.pi / 10], [-0.8026, -0.0183, 0, 0, 0, np.pi / 5], atol=1e-4)
    assert_allclose(J[:2].T @ [1, 1], [-1.3066, -1.3066], atol=1e-4)
    assert np.linalg.det(J[:2]) == pytest.approx(np.sin(3 * np.pi / 8))


def test_two_link_is_two_uniform_rods():
    (m0, m1), (a, b), q = (1.98, 1.32), (0.31, 0.27), [0.3, 0.9]
    robot, coupling, tip = arm("two_link"), m1 * a * b / 2 * np.cos(q[1]), m1 * b * b / 3
    M = [[m0 * a * a / 3 + m1 * a * a + tip + 2 * coupling, tip + coupling], [tip + coupling, tip]]
    assert_allclose(robot.mass_matrix(q), M, **CLOSE)
    assert_allclose(robot.tip_pose([np.pi / 2, 0])[:3, 3], [0, 0, a + b], **CLOSE)


@pytest.mark.parametrize("name", ARMS)
def test_home_is_inside_the_limits_and_far_from_singular(name):
    robot = arm(name)
    assert (robot.lower + 0.05 < robot.home).all() and (robot.home < robot.upper - 0.05).all()
    assert robot.survey.mobility(robot.jacobian(robot.home), pose=True) > 0.1


def test_results_are_new_arrays_and_bad_input_is_named():
    robot = arm("rpp")
    robot.home[:] = robot.lower[:] = 9
    assert 9 not in robot.home and 9 not in robot.lower
    with pytest.raises(ArmControlError, match=r"shape \(3,\), got \(2,\)"):
        robot.gravity([0, 0])
    with pytest.raises(ArmControlError, match="dq must be finite"):
        robot.inverse_dynamics([0, 0, 0], [0, np.inf, 0], [0, 0, 0])
    with pytest.raises(ArmControlError, match=r"unknown link 'hand'.*tool0"):
        robot.link_pose([0, 0, 0], "hand")
