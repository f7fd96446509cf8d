"""The plant's rotors, friction, encoders and gravity support."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, point_near_home

from arm_control import ArmControlError, make_controller, simulate
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.plant import Plant


def twins(name):
    """Our plant's settings, and MuJoCo, for the same arm with exact masses and sensors."""
    pytest.importorskip("mujoco")
    from benchmarks.mujoco_plant import GEARED, MujocoArm

    robot, d = arm(name), GEARED[name].but(mass_error=0, delay=0, bits=60, noise=0)
    options = {"rotor_inertia": d.rotor, "joint_friction": d.coulomb, "joint_damping": d.viscous}
    return robot, d.start, {**options, "payload": d.payload}, MujocoArm(name, robot.joint_names, d)


@pytest.mark.parametrize("name", ["franka", "ur5", "so101"])
def test_a_stuck_arm_stops_where_it_does_in_mujoco(name):
    robot, start, options, other = twins(name)
    controller = make_controller("pd", robot)
    ours = simulate(
        robot, controller, robot.tip_pose(np.add(start, 0.3))[:3, 3], 5, start, **options
    )
    controller.restart()
    theirs = other.run(controller, 5)
    assert ours.status.state == theirs.status.state == "stalled"
    assert np.abs(ours.q[-1] - theirs.q[-1]).max() < 0.003


@pytest.mark.parametrize("name", ["franka", "ur5", "so101"])
def test_a_swing_is_that_of_mujoco(name):
    robot, start, options, other = twins(name)
    plant, path = Plant(robot, 0.002, PlantOptions(**options)), []
    plant.reset(start)
    for i in range(750):
        u = 0.04 * robot.strength * np.cos(i / 60) + np.array(options["joint_friction"]) * np.cos(
            i / 60
        )
        plant.step(u + plant.robot.gravity(plant.q))
        other.step(u + plant.robot.gravity(other.data.qpos), 0.002)
        path.append([plant.q, other.data.qpos.copy()])
    assert np.abs(np.diff(path, axis=1)).max() < 0.015 < 0.05 < np.ptp(path, axis=0).max()


def test_friction_sticks_exactly_and_a_rotor_adds_inertia():
    robot = arm("two_link")
    plant = Plant(robot, 0.001, PlantOptions(joint_friction=1, rotor_inertia=[0.5, 0.2]))
    hold = robot.gravity(robot.home)
    for _ in range(500):
        plant.step(hold + np.array([0.99, -0.99]))
    assert_allclose(plant.q, robot.home, atol=1e-12)
    plant.step(hold + np.array([4, 3]))
    assert_allclose(
        plant.dq / 0.001,
        np.linalg.solve(robot.mass_matrix(robot.home) + np.diag([0.5, 0.2]), [3, 2]),
    )


def test_a_geared_joint_stops_at_its_limit():
    robot = arm("rpp")
    plant = Plant(robot, 0.002, PlantOptions(plant="realistic"))
    for _ in range(1000):
        plant.step([0, 150, 60])
    assert_allclose(plant.q[1:], robot.upper[1:], atol=1e-6)


def test_encoders_count_in_steps():
    run = simulate(
        robot := arm("two_link"), "pd", point_near_home(robot), 0.3, encoder_resolution=[0.01, 0]
    )
    assert_allclose(run.measured[:, 0], np.c_[np.round(run.q[:, 0], 2), run.q[:, 1]], atol=1e-12)


def test_the_plant_adds_gravity_when_the_controller_expects_it():
    robot = arm("three_link")
    plain, helped = (
        simulate(robot, "osc", [0.4, 0, 0], 1.5, drives_add_gravity=d) for d in (False, True)
    )
    assert np.abs(plain.tip - helped.tip).max() < 1e-3 and np.abs(helped.u[-1]).max() < 1e-2


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"joint_friction": [1, 2]}, "one number or 3"),
        ({"rotor_inertia": -1}, "zero or more"),
        ({"encoder_resolution": 12}, "size of a step"),
    ],
)
def test_bad_drives_are_refused(option, cause):
    with pytest.raises(ArmControlError, match=cause):
        simulate(arm("rpp"), "pd", **option)


@pytest.mark.parametrize("name", ["ur5", "xarm7"])
@pytest.mark.parametrize("kind", ["ideal", "realistic"])
def test_velocity_drives_reach_the_speed_limit_and_stop(name, kind):
    robot = arm(name)
    plant = Plant(robot, 0.002, PlantOptions(plant=kind), interface="velocity")
    for speed in (robot.speed_limit[0], -robot.speed_limit[0], 0.0):
        for _ in range(300):
            plant.step(speed * np.eye(robot.n)[0])
        assert plant.dq[0] == pytest.approx(speed, abs=0.03)
