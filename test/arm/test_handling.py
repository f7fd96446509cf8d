"""Grippers and loose objects in the simulator."""

import ast
import pickle

import numpy as np
import pytest
from job_support import CUBE, START, down
from support import ROOT, arm

from arm_control import Arm, Box, Cylinder, MotionError, Scene, Sphere, Target, load_robot

TABLE = Box([0.6, 0.8, 0.04], [0.55, 0, -0.02], name="table")


def panda(*things, **settings):
    return Arm.simulated(
        "panda", scene=Scene([TABLE, *things]), initial_positions=START, rate=250, **settings
    )


@pytest.mark.parametrize(
    ("name", "joint", "widest", "closed"),
    [
        ("panda_gripping", "panda_finger_joint1", 0.08, 0.0),
        ("xarm6_gripping", "drive_joint", 0.09, 0.85),
        ("so101", "gripper", 0.11, -0.175),
    ],
)
def test_each_kind_of_gripper_is_found(name, joint, widest, closed):
    gripper = arm(name).shapes.gripper
    assert gripper.joints == [joint] and gripper.widest == pytest.approx(widest, abs=0.01)
    assert gripper.positions(0)[joint] == pytest.approx(closed, abs=1e-3)
    assert gripper.width_at(gripper.positions(0.03)[joint]) == pytest.approx(0.03)
    assert arm("ur5").shapes.gripper is None and load_robot("panda").tip == "panda_grasptarget"


def test_the_example_is_short_and_touches_nothing_else():
    pytest.importorskip("coal")
    from benchmarks.jobs import Witness

    source = (ROOT / "examples/pick_and_place.py").read_text()
    assert sum(isinstance(node, ast.stmt) for node in ast.walk(ast.parse(source))) - 1 <= 15
    simulated = Arm.simulated("panda")
    witness = Witness("panda_gripping", simulated)
    exec(source.replace("with Arm.connect()", "with found"), {"found": simulated})
    cube = simulated._backend.plant.cell.scene["cube"]
    assert not witness.touched and np.linalg.norm(cube.position - [0.5, 0.25, 0.02]) < 0.005


@pytest.mark.parametrize("name", ["panda_gripping", "xarm6_gripping"])
def test_a_seeded_task_on_the_realistic_plant(name):
    pytest.importorskip("coal")
    from benchmarks.jobs import task

    assert task(name, 1000, plant="realistic", adapt=True)[0] == ""


def test_a_single_jaw_lifts_a_thing():
    robot = arm("so101")
    with Arm.simulated(robot, initial_positions=[0, 0, 0, 1.57, 0], rate=250) as simulated:
        pose = simulated.pose
        place = pose[:3, 3] + pose[:3, :3] @ [-0.016, 0, -0.005]
        simulated.add(Box([0.01, 0.01, 0.02], place - [0, 0, 0.025], name="stand"))
        simulated.add(Cylinder(0.012, 0.03, place, name="peg", mass=0.02))
        simulated.grasp()
        simulated.move_by([0, 0, 0.02])
        assert simulated.scene["peg"].position[2] == pytest.approx(place[2] + 0.02, abs=2e-3)


def test_loose_things_fall_and_can_be_pushed():
    things = (
        Sphere(0.02, [0.7, 0.2, 0.1], "ball", 0.1),
        Box([0.04] * 3, CUBE, name="cube", mass=0.2),
    )
    with panda(*things, avoid_collisions=False) as simulated:
        with pytest.raises(MotionError, match="nothing was grasped"):
            simulated.grasp()
        assert simulated.scene["ball"].position == pytest.approx([0.7, 0.2, 0.02], abs=1e-3)
        simulated.move_to(down(0.5, -0.05, 0.02))
        simulated.move_by([0, -0.06, 0], speed=0.1)
        assert -0.17 < simulated.scene["cube"].position[1] < -0.13


def test_a_grasp_centres_what_is_between_the_fingers_and_its_mass_joins_the_model():
    with panda(Box([0.04] * 3, CUBE + np.array([0, 0.012, 0]), name="cube", mass=1.5)) as simulated:
        simulated.move_to(down(*CUBE))
        simulated.grasp()
        simulated.move_by([0, 0, 0.1])  # With no adapt, an unknown 1.5 kg would stall it.
        assert simulated.scene["cube"].position == pytest.approx(simulated.pose[:3, 3], abs=1e-3)
        simulated.release()
        simulated.wait(0.5)
        assert simulated.scene["cube"].position[2] < 0.03 and simulated.status.error < 1e-3


def test_a_weak_grip_drops_its_load_and_a_fixed_thing_is_not_grasped():
    with panda(Box([0.04] * 3, CUBE, name="cube", mass=1.0)) as simulated:
        simulated.move_to(down(*CUBE))
        simulated.grasp(force=2)
        with pytest.raises(MotionError, match="'cube' has been dropped") as caught:
            simulated.move_by([0, 0, 0.15], speed=0.1)
        assert pickle.loads(pickle.dumps(caught.value)).state == "dropped"
        assert simulated.scene["cube"].position[2] < 0.025 and not simulated.scene.held
        simulated.release()
        simulated.add(Box([0.04] * 3, CUBE, name="cube"))
        simulated.move_to(down(*CUBE))
        with pytest.raises(MotionError, match="'cube' is fixed"):
            simulated.grasp()


@pytest.mark.parametrize("settings", [{}, {"command_interface": "position", "wrench_topic": "ft"}])
def test_the_table_is_touched_pressed_on_and_left(settings):
    with panda(**settings) as simulated:
        simulated.move_to(down(0.5, 0, 0.015))
        simulated.move_until_contact([0, 0, -1])
        assert abs(simulated.robot.clearance(simulated.q, simulated.scene).distance) < 1e-3
        pressing = simulated.press([0, 0, -10], 1.5, wait=False)
        simulated.wait(1.4)
        assert simulated.wrench[2] == pytest.approx(10, abs=1)
        pressing.wait()
        simulated.move_by([0, 0, 0.05])


def test_a_collision_raises_until_recover():
    with panda(contact_limit=20) as simulated:
        moving = simulated.move_by([0, 0.2, 0], wait=False)
        simulated._backend.plant.wrench = np.array([0, 0, 60.0, 0, 0, 0])
        for call in (moving.wait, simulated.home, lambda: simulated.follow([0.5, 0, 0.3])):
            with pytest.raises(MotionError, match="contact_limit") as caught:
                call()
            assert caught.value.state == "collided"
            simulated._backend.plant.wrench = None
        simulated.wait(0.5)
        simulated.recover()
        simulated.move_to(Target(joints=START))
