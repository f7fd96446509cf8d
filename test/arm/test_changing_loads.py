"""Tools and parts that change hands, and what a job is told of its contacts."""

import numpy as np
import pytest
from job_support import START, down

from arm_control import Arm, ArmControlError, Box, Cylinder, MotionError, Tool, load_robot, simulate
from arm_control.maths.transforms import from_rpy, transform
from arm_control.report.logs.recording import Timeline, read_recording
from arm_control.report.tasks import episodes
from arm_control.settings.vocabulary import Settings

WEIGHT = Tool([0, 0, 0.1], mass=2.0)
CUP = Tool([0, 0, 0.1], shapes=[Cylinder(0.01, 0.1, [0, 0, 0.05])], mass=0.1, suction=True)
SENSED = {"wrench_topic": "wrist"}
SERVOS = {"command_interface": "position", **SENSED}


def panda(**settings):
    return Arm.simulated("panda", **{"initial_positions": START, "rate": 250, **settings})


def farthest(arm, seconds=0.3):
    """Return how far any true joint moves in a time, in rad."""
    plant = arm._backend.plant
    start, most = plant.q, 0.0
    for _ in range(round(seconds / 0.02)):
        arm.wait(0.02)
        most = max(most, np.abs(plant.q - start).max())
    return most


def push(arm, force):
    """Push the true tip for a while, and return the arm's state."""
    arm._backend.plant.wrench = np.r_[force, 0.0, 0.0, 0.0]
    arm.wait(0.15)
    arm._backend.plant.wrench = None
    return arm.status.state


def lay_part(arm, mass):
    """Put a part on a table just under the tip, and return the height of its top."""
    x, y, z = arm.pose[:3, 3]
    arm.add(Box([0.3, 0.3, 0.02], [x, y, z - 0.04], name="table"))
    arm.add(Box([0.06, 0.06, 0.02], [x, y, z - 0.02], name="part", mass=mass))
    return z - 0.01


@pytest.mark.parametrize("settings", [{}, SERVOS, {"controller": "impedance", **SENSED}], ids=str)
def test_a_change_of_tool_is_neither_felt_nor_seen(settings):
    with panda(contact_limit=10, **settings) as arm:
        arm.wait(0.3)
        for tool in (WEIGHT, None):
            arm.set_tool(tool)
            arm.wait(0.008)
            assert np.abs(arm.wrench[:3]).max() < 1
            assert farthest(arm) < 1e-3
            assert arm.status.state == "holding"


@pytest.mark.parametrize("settings", [{}, SERVOS], ids=str)
def test_a_tool_that_comes_late_is_no_collision_until_the_arm_has_left(settings):
    with panda(contact_limit=10, **settings) as arm:
        backend = arm._backend
        backend.station.scenes.on_swap = lambda robot: None
        arm.wait(0.3)
        arm.set_tool(WEIGHT)
        arm.wait(0.3)
        backend.plant.set_robot(arm.robot)
        arm.move_by([0, 0, 0.04])
        assert push(arm, [0, 0, 19]) == "collided"


def test_a_tool_that_the_integral_has_learned_does_not_count_twice():
    with panda(controller="pd", integral_gain=10) as arm:
        backend = arm._backend
        arm.wait(0.3)
        backend.plant.set_robot(WEIGHT.mounted_on(arm.robot))
        arm.wait(1.5)
        arm.set_tool(WEIGHT)
        assert farthest(arm) < 1e-3


@pytest.mark.parametrize("settings", [{}, SENSED], ids=str)
def test_a_surface_may_bear_a_held_part_but_a_knock_still_trips_the_reflex(settings):
    with panda(tool=CUP, contact_limit=12, **settings) as arm:
        lay_part(arm, mass=2.5)
        arm.move_by([0, 0, -0.009])
        arm.grasp()
        arm.move_by([0, 0, 0.03])
        assert push(arm, [0, 0, 24]) != "collided"
        arm.wait(0.3)
        assert push(arm, [20, 0, 0]) == "collided"


def test_fingers_take_and_leave_a_heavy_part_with_no_collision():
    with panda(contact_limit=8, **SERVOS) as arm:
        x, y, z = arm.pose[:3, 3]
        arm.move_to(down(x, y, z))
        arm.add(Box([0.3, 0.3, 0.02], [x, y, z - 0.04], name="table"))
        arm.add(Box([0.03, 0.03, 0.04], [x, y, z - 0.01], name="part", mass=1.5))
        arm.grasp(force=40)
        arm.move_by([0, 0, 0.03])
        assert arm.scene["part"].position[2] == pytest.approx(z + 0.02, abs=2e-3)
        arm.release()
        arm.wait(0.1)
        assert arm.status.state != "collided"


def test_a_tool_that_the_arm_cannot_hold_is_refused_by_every_way_in(tmp_path):
    refusal = r"too heavy for joint 'panda_joint\d'.*kilograms"
    (file := tmp_path / "grams.yaml").write_text("tool_version: 1\ntip: [0, 0, 0.1]\nmass: 400")
    for settings in ({"tool": file}, {"tool": Tool(mass=400), "command_interface": "position"}):
        with pytest.raises(ArmControlError, match=refusal):
            panda(**settings)
    # This one can be held in most poses, but not with the arm stretched out.
    heavy, stretched = Tool(mass=7.5), [0, 1.5, 0, -0.1, 0, 1.6, 0]
    with pytest.raises(ArmControlError, match="in this pose"):
        simulate(heavy.mounted_on(load_robot("panda")), "pd", q0=stretched)
    with pytest.raises(ArmControlError, match="in this pose"):
        panda(tool=heavy, initial_positions=stretched)
    with panda(initial_positions=stretched) as arm:
        for tool in (heavy, Tool(mass=400)):
            with pytest.raises(ArmControlError, match=refusal):
                arm.set_tool(tool)
        assert arm.tool is None and farthest(arm) < 1e-4


def test_a_cup_that_a_part_stops_names_the_part():
    with panda(tool=CUP) as arm:
        arm.move_to(down(*arm.pose[:3, 3]))
        lay_part(arm, mass=0.2)
        with pytest.raises(MotionError, match="'tool' is stopped by 'part'"):
            arm.move_by([0, 0, -0.0116])


def test_touches_in_a_frame_are_recorded_as_reached(tmp_path):
    pytest.importorskip("mcap")
    flipped = transform(from_rpy([np.pi, 0, 0]), [1, 2, 3])
    with panda(tool=CUP, record=tmp_path / "run", **SENSED) as arm:
        x, y, z = arm.pose[:3, 3]
        arm.add(Box([0.3, 0.3, 0.02], [x, y, z - 0.02], name="table"))
        arm.move_until_contact([0, 0, 1], frame=flipped)
        pressing = arm.press([0, 0, 8], 0.8, wait=False, frame=flipped)
        arm.wait(0.7)
        assert arm.wrench[2] == pytest.approx(8, abs=1)
        with pytest.raises(ArmControlError, match="is pressing"):
            arm.tare()
        pressing.wait()
        arm.move_by([0, 0, 0.02])
    recording = read_recording(tmp_path / "run", Settings(), False)
    tasks = episodes(recording.statuses, recording.log.t, recording.asked)
    assert len(tasks) >= 3 and {task.outcome for task in tasks} == {"reached"}


def test_a_task_that_ends_between_two_reports_keeps_its_outcome():
    statuses = Timeline({})
    for k, task in enumerate([1, 1, 2, 2, 3, 3], 1):
        statuses.times.append(k / 10)
        recent = "1:reached" if task > 1 else ""
        values = {"task": str(task), "state": "moving", "outcome": "", "target": "1 0 0"}
        statuses.values.append(values | {"recent_outcomes": recent})
    tasks = episodes(statuses, np.linspace(0, 1, 11), [])
    assert [task.outcome for task in tasks] == ["reached", "replaced", "unfinished"]


def test_tare_mends_a_sensor_that_was_zeroed_under_a_push():
    with panda(**SENSED) as arm:
        arm._backend.plant.wrench = np.array([0, 0, 5.0, 0, 0, 0])
        arm.tare()
        arm._backend.plant.wrench = None
        arm.wait(0.3)
        assert arm.wrench[2] == pytest.approx(-5, abs=0.5)
        arm.tare()
        assert np.abs(arm.wrench[:3]).max() < 0.3
    with panda() as arm, pytest.raises(ArmControlError, match="no wrist sensor"):
        arm.tare()


def test_slips_are_explained_in_their_own_terms(tmp_path):
    (file := tmp_path / "tool.yaml").write_text(
        "tool_version: 1\ntip: [0, 0, 0.1]\norientation: [0, 0, 90]"
    )
    with pytest.raises(ArmControlError, match=r"must be a quaternion[^(]*$"):
        panda(tool=file)
    with panda() as arm, pytest.raises(MotionError, match=r"at [\d.]+ rad of 10\.000 rad"):
        arm.rotate_by([0, 0, 10])
