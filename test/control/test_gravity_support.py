"""A wrong ``drives_add_gravity`` is noticed and refused, and the arm is left with what holds it."""

import numpy as np
import pytest
from support import arm

from arm_control import Arm, ArmControlError, MotionError, Target, make_controller

pytest.importorskip("mujoco")

from benchmarks.mujoco_plant import GEARED, MujocoArm

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
REACHING = {"iiwa": [0, 0.8, 0, -1.0, 0, 0.9, 0], "z1": [0, 1.8, -1.4, 0.2, 0.2, 0]}
each_arm = pytest.mark.parametrize("name", REACHING)


def rig(name, lifts, start=None, payload=0.0, **options):
    robot = arm(name)
    drives = GEARED[name].but(start=start or REACHING[name], adds_gravity=lifts, payload=payload)
    plant = MujocoArm(name, robot.joint_names, drives.but(coulomb=np.divide(drives.coulomb, 2)))
    return plant, make_controller("pd", robot, **options)


def travel(robot, rows):
    tips = np.array([robot.tip_pose(q)[:3, 3] for q in rows[::5]])
    return np.linalg.norm(tips - tips[0], axis=1).max()


def travel_when_left(plant, robot, effort):
    rows = []
    for _ in range(500):
        plant.step(effort, 0.002)
        rows.append(plant.data.qpos.copy())
    return travel(robot, rows)


# A Z1 that falls does so just as it would under its rated payload, and so is not refused.
@pytest.mark.parametrize(("name", "lifts"), [("iiwa", True), ("z1", True), ("iiwa", False)])
@pytest.mark.parametrize("options", [{}, {"adapt": True, "reference": "smooth"}], ids=str)
def test_a_wrong_setting_is_refused_before_the_arm_has_gone_far(name, lifts, options):
    plant, controller = rig(name, lifts, drives_add_gravity=not lifts, **options)
    run, robot = plant.run(controller, 1.5), controller.robot
    assert travel(robot, run.q) < 0.02
    assert f"drives_add_gravity to {str(lifts).lower()}" in run.status.message
    with pytest.raises(ArmControlError, match="drives_add_gravity"):
        controller.set_target(Target(joints=run.q[0] + 0.1))
    assert travel_when_left(plant, robot, controller.safe_command(run.q[-1])) < 0.02


@each_arm
@pytest.mark.parametrize("lifts", [True, False])
@pytest.mark.parametrize("way", [0.4, -0.4])
def test_a_right_setting_stands_under_a_load_and_a_fast_start(name, lifts, way):
    payload = 1.5 * GEARED[name].payload
    plant, controller = rig(name, lifts, payload=payload, drives_add_gravity=lifts, adapt=True)
    controller.set_target(Target(joints=plant.data.qpos + way))
    assert plant.run(controller, 4).status.state == "reached" and not controller.refusal


@each_arm
@pytest.mark.parametrize("lifts", [True, False])
def test_a_hand_at_the_start_is_neither_refused_nor_left_in_the_last_effort(name, lifts):
    plant, controller = rig(name, lifts, drives_add_gravity=lifts, adapt=True, reference="smooth")
    weight = 9.81 * controller.robot.bodies["mass"].sum()
    plant.data.xfrc_applied[plant.tip, 2] = weight / 2 * (-1 if lifts else 1)
    plant.run(controller, 0.6)
    plant.data.xfrc_applied[:] = 0
    controller.set_target(Target(joints=np.add(REACHING[name], 0.1)))
    q = plant.run(controller, 5).q[-1]
    assert not controller.refusal
    assert travel_when_left(plant, controller.robot, controller.safe_command(q)) < 0.02


def test_an_upright_arm_shows_it_once_it_has_leaned_over():
    plant, controller = rig("iiwa", True, [0.0] * 7, adapt=True, reference="smooth")
    assert not plant.run(controller, 0.5).status.message
    controller.set_target(Target(joints=REACHING["iiwa"]))
    run = plant.run(controller, 6)
    assert "drives_add_gravity" in run.status.message
    assert travel_when_left(plant, controller.robot, controller.safe_command(run.q[-1])) < 0.02


@each_arm
def test_an_arm_with_an_unknown_payload_is_left_with_the_effort_that_held_it(name):
    plant, controller = rig(name, False, payload=GEARED[name].payload)
    q = plant.run(controller, 3).q[-1]
    assert travel_when_left(plant, controller.robot, controller.safe_command(q)) < 0.02
    assert travel_when_left(plant, controller.robot, controller.holding_command(q)) > 0.05


def test_a_script_is_refused_until_it_corrects_the_setting():
    plant, _ = rig("iiwa", True)

    class Driver:
        def read(self):
            return plant.t, *plant.measure(0.002), None

        def write(self, effort):
            plant.step(effort, 0.002)

    goal = np.add(REACHING["iiwa"], 0.1)
    refused = pytest.raises(MotionError, match="drives_add_gravity")
    with Arm.driving(arm("iiwa"), Driver(), state_timeout=20) as driven, refused:
        driven.move_to(Target(joints=goal))
    with Arm.driving(arm("iiwa"), Driver(), state_timeout=20, drives_add_gravity=True) as driven:
        driven.move_to(Target(joints=goal + 0.3))
        assert plant.data.qpos == pytest.approx(goal + 0.3, abs=0.01)
