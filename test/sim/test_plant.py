import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, errors, from_text, point_near_home, text_of

from arm_control import ArmControlError, make_controller, simulate
from arm_control.settings.vocabulary import CONTROLLERS, PlantOptions
from arm_control.sim.plant import Plant


@pytest.mark.parametrize("dt", [0.002, 1 / 333])
def test_a_control_step_is_physics_steps_of_a_millisecond_or_less(dt):
    robot, count = arm("three_link"), int(np.ceil(dt / 0.001))
    plant, q, dq, u = Plant(robot, dt), robot.home, np.zeros(3), [3, 1, 0.1]
    plant.step(u)
    for _ in range(count):
        dq = dq + dt / count * robot.forward_dynamics(q, dq, u)
        q = q + dt / count * dq
    assert_allclose([plant.q, plant.dq], [q, dq], atol=1e-12)


def test_efforts_are_clipped_and_lag_as_a_first_order_filter():
    robot = arm("two_link")
    plant = Plant(robot, 0.002, PlantOptions(actuator_lag=0.02))
    start = plant.effort
    for _ in range(10):
        plant.step([1e3, 0])
    assert_allclose(plant.effort, [45, 0] + (start - [45, 0]) / np.e)


def test_payload_mass_scale_and_push():
    robot = arm("three_link")
    plant = Plant(robot, 0.002, PlantOptions(payload=0.5, mass_scale=1.2))
    plant.wrench = np.array([0, 0, 0.5 * 9.81, 0, 0, 0])
    plant.step(1.2 * robot.gravity(robot.home))
    assert np.abs(plant.dq).max() < 1e-12
    plant.wrench = None
    plant.step(1.2 * robot.gravity(robot.home))
    assert (robot.jacobian(robot.home) @ plant.dq)[2] < -1e-3


def test_brakes_stop_and_hold_the_arm():
    plant = Plant(arm("three_link"), 0.002)
    plant.reset(plant.q, [2, -2, 2])
    start = plant.q
    for _ in range(500):
        plant.brake()
    assert not plant.dq.any()
    assert_allclose(plant.q - start, [0.05, -0.05, 0.05], atol=0.005)


def test_joint_limits_are_hard():
    robot = arm("rpp")
    plant = Plant(robot, 0.002)
    for _ in range(1000):
        plant.step([0, 150, 60])
    assert_allclose(plant.q[1:], robot.upper[1:], atol=1e-3)


@pytest.mark.parametrize("name", CONTROLLERS)
def test_heavy_damping_on_a_light_wrist(tmp_path, name):
    text = re.sub('(<child link="hand"/>)', r'\1<dynamics damping="30"/>', text_of("three_link"))
    robot = from_text(tmp_path, text.replace('effort="10"', 'effort="100"'))
    plant = Plant(robot, 0.002)
    for _ in range(200):
        plant.step([0, 0, 0])
        assert abs(plant.dq[2]) < 1
    run = simulate(robot, name, target := point_near_home(robot), 2.5)
    assert errors(run, target)[-1] < 1e-4
    assert np.abs(np.diff(run.u[-100:], axis=0)).max() < 0.01


def test_noise_and_delay_are_seeded_and_survived():
    robot, target = arm("two_link"), [0.4, 0, 0]
    sensors = {"position_noise": 1e-3, "velocity_noise": 1e-2, "sensor_delay": 0.01}
    first, again, other = (simulate(robot, "osc", target, 1, seed=s, **sensors) for s in (1, 1, 2))
    assert np.array_equal(first.q, again.q) and not np.array_equal(first.q, other.q)
    assert errors(first, target)[-1] < 1e-3
    late, prompt = (simulate(robot, "osc", target, 0.1, sensor_delay=d) for d in (0.01, 0))
    assert np.ptp(late.u[:6], axis=0).max() < 1e-9 < np.ptp(prompt.u[:6], axis=0).max()


def test_a_run_has_a_row_for_each_step_and_can_be_repeated():
    robot = arm("rpp")
    controller = make_controller("ilqr", robot, dt=0.004)
    first, again = (simulate(robot, controller, [0.5, 0.5, 0.4], 0.4, q0=[0, 0, 0.1]) for _ in "12")
    assert first.t.shape == (100,) and first.q.shape == first.dq.shape == first.u.shape == (100, 3)
    assert_allclose(first.tip[0], [0, 0.5, 0.7], atol=1e-12)
    assert np.array_equal(first.u, again.u)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duration": 0}, "duration must be"),
        ({"duration": 1e300}, "limit of"),
        ({"q0": [0, 0, 1]}, "limits of joint 'plunge'"),
        ({"paylod": 1}, "did you mean 'payload'"),
    ],
)
def test_bad_runs_are_refused(options, cause):
    with pytest.raises(ArmControlError, match=cause):
        simulate(arm("rpp"), "pd", **options)
