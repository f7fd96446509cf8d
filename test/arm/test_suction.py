"""A suction tool, in the simulator, through a driver and over ROS."""

import numpy as np
import pytest
from job_support import START, MujocoDriver, down, driving, nodes
from support import STANCES, arm

from arm_control import Arm, ArmControlError, Box, Cylinder, MotionError, Tool

CUP = Tool(tip=[0, 0, 0.1], shapes=[Cylinder(0.01, 0.1, [0, 0, 0.05])], mass=0.1, suction=True)


def lift(found, mass=0.3):
    """Fail to take a part from above it, and then take it and lift it by 0.1 m."""
    found.set_tool(CUP)
    found.add(Box([0.2, 0.2, 0.04], [0.5, 0, -0.02], name="table"))
    found.add(Box([0.06, 0.06, 0.02], [0.5, 0, 0.01], name="part", mass=mass))
    found.move_to(down(0.5, 0, 0.03))
    with pytest.raises(MotionError, match=r"the tip is \d+ mm from 'part'") as caught:
        found.grasp()
    assert caught.value.state == "empty"
    found.move_by([0, 0, -0.01])
    found.grasp()
    found.move_by([0, 0, 0.1])
    assert found.scene.held.name == "part"
    assert found.scene["part"].position == pytest.approx([0.5, 0, 0.11], abs=2e-3)


def test_a_cup_lifts_what_it_touches_which_is_guarded_and_weighed():
    with Arm.simulated(arm("ur5"), initial_positions=STANCES["ur5"], rate=250) as found:
        lift(found, mass=4.5)  # An unknown 4.5 kg would stall the arm.
        plant = found._backend.plant
        assert plant.cell.scene.held.name == "part" and found.width is None
        found.add(Box([0.02, 0.02, 0.1], [0.525, 0, 0.03], name="post"))
        with pytest.raises(MotionError, match="'part'"):
            found.move_by([0, 0, -0.06])  # The cup alone would pass.
        found.remove("post")
        with pytest.raises(ArmControlError, match="no width"):
            found.release(0.02)
        found.move_by([0, 0, -0.1])
        found.release()
        with pytest.raises(MotionError, match=r"'part' weighs 44\.1 N"):
            found.grasp(force=10)
        found.move_by([0, 0, 0.05])
        assert plant.cell.scene["part"].position == pytest.approx([0.5, 0, 0.01], abs=2e-3)
        found.move_to(down(0.5, 0.07, 0.02))
        found.move_until_contact([0, 0, -1])
        with pytest.raises(MotionError, match="'table' is fixed"):
            found.grasp()


def test_fingers_rest_while_a_cup_is_on_and_work_again_after():
    with Arm.simulated("panda", initial_positions=START, rate=250) as found:
        found.release(0.05)
        lift(found)
        found.release()
        found.set_tool(None)
        assert found.width == pytest.approx(0.05, abs=1e-4)
        found.release()
        assert found.width == pytest.approx(0.08, abs=1e-3)


def test_a_drivers_grip_gets_zero_for_on_and_more_for_off():
    driver, widths = MujocoDriver("position"), []
    driver.grip = lambda width, force: widths.append(width)
    with driving(driver) as found:
        lift(found)
        found.release()
        assert not found.scene.held and found.width == pytest.approx(0.08, abs=1e-3)
    assert np.sign(widths).tolist() == [0, 1]


def test_a_cup_lifts_a_part_over_ros():
    with nodes(tip="panda_hand"), Arm.connect(timeout=60) as found:
        assert found.width == pytest.approx(0.08, abs=1e-3)
        lift(found)  # The part's pose is the simulator's.
        found.release()
        found.wait(0.5)
        assert found.scene["part"].position[2] == pytest.approx(0.01, abs=3e-3)
