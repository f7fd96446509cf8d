"""Grippers of each build: their strokes by closed forms and by Coal, and what they grasp."""

import math

import numpy as np
import pytest
from job_support import MujocoDriver, driving
from support import arm, from_text

from arm_control import Arm, ArmControlError, Box, MotionError, load_robot
from benchmarks.arms import source

START = [0.3, 0, 0.15]
TURN = (-6.2832, 6.2832)
LEFT = '<mimic joint="left_joint"/>'


def part(name, parent, kind, xyz, axis, limits, size="", centre="0 0 0", more="", tag="collision"):
    box = f'<origin xyz="{centre}"/><geometry><box size="{size}"/></geometry>'
    ends = f'lower="{limits[0]}" upper="{limits[1]}"' if limits else ""
    return f"""<link name="{name}"><inertial><mass value=".2"/>
        <inertia ixx=".001" iyy=".001" izz=".001" ixy="0" ixz="0" iyz="0"/></inertial>
        {f"<{tag}>{box}</{tag}>" if size else ""}</link>
        <joint name="{name}_joint" type="{kind}"><parent link="{parent}"/><child link="{name}"/>
        <origin xyz="{xyz}"/><axis xyz="{axis}"/><limit {ends} effort="100" velocity="1"/>
        {more}</joint>"""


def gantry(folder, hand):
    """Three slides that carry a palm 60 mm wide, whose fingers point down."""
    text = part("x", "base", "prismatic", "0 0 0", "1 0 0", (0, 0.6))
    text += part("y", "x", "prismatic", "0 0 0", "0 1 0", (-0.3, 0.3))
    text += part("palm", "y", "prismatic", "0 0 0", "0 0 1", (0, 0.5), ".02 .06 .02")
    return from_text(folder, f'<robot name="g"><link name="base"/>{text}{hand}</robot>', "palm")


def slide(name, side, limits, way=1, length=0.06, **more):
    """A finger whose face is at y = side * way * position."""
    shape = f".02 .01 {length}", f"0 {0.005 * side} {-length / 2}"
    return part(name, "palm", "prismatic", "0 0 -.01", f"0 {side * way} 0", limits, *shape, **more)


def slides(limits, **more):
    return slide("left", 1, limits, **more) + slide("right", -1, limits, more=LEFT, **more)


def jaw(name, side, limits, kind="revolute", way=1, more="", length=0.06):
    """A jaw whose face runs through its hinge at y = 0."""
    shape = f".02 .004 {length}", f"0 {0.002 * side} {-length / 2}"
    return part(name, "palm", kind, "0 0 -.012", f"{side * way} 0 0", limits, *shape, more)


def jaws(limits, **more):
    return jaw("left", 1, limits, **more) + jaw("right", -1, limits, more=LEFT, **more)


def parallelogram():
    """Pads that advance as they close, from 45 mm apart at zero, and struts that do not grip."""
    text, limits = "", (0, 0.85)
    for name, s in (("left", 1), ("right", -1)):
        crank = f"0 {0.012 * s} -.012", f"{-s} 0 0", limits, ".01 .01 .01", f"0 {0.014 * s} -.003"
        pad = f"0 {0.03 * s} -.006", f"{s} 0 0", limits, ".015 .012 .02", f"0 {-0.0135 * s} -.042"
        strut = f"0 {0.005 * s} -.028", f"{-s} 0 0", limits, ".02 .02 .02", f"0 {0.025 * s} .002"
        text += part(name, "palm", "revolute", *crank, LEFT * (s < 0))
        text += part(f"{name}_pad", name, "revolute", *pad, LEFT)
        text += part(f"{name}_strut", "palm", "revolute", *strut, LEFT)
    return text


# A jaw's pad begins 45 mm from its hinge.
CHORD = 2 * 0.045 * math.sin(math.pi / 4)
CRANKED = 0.045 - 2 * (0.03 * (1 - math.cos(0.85)) + 0.006 * math.sin(0.85))
PROPELLER = part("prop", "palm", "continuous", "0 0 -.012", "0 0 1", None, ".01 .03 .002")
CAMERA = part("camera", "palm", "revolute", ".03 0 0", "0 1 0", (-1, 1), ".02 .02 .02", ".02 0 0")
HANDS = {
    "fingers that do not meet": (slides((0.0075, 0.0435)), 0.015, 0.087),
    "a joint that rises to close": (slides((-0.04, 0), way=-1), 0, 0.08),
    "fingers that can cross": (slides((-0.02, 0.03)), 0, 0.06),
    "two motors": (slide("left", 1, (0, 0.04)) + slide("right", -1, (-0.04, 0), -1), 0, 0.08),
    "slides with placeholders": (slides((-10, 10)), 0, 0.06),
    "fingers that are only drawn": (slides((0, 0.04), tag="visual"), 0, 0.08),
    "other joints on the hand": (PROPELLER + CAMERA + slides((0, 0.04)), 0, 0.08),
    "a parallelogram": (parallelogram(), CRANKED, 0.045),
    "jaws": (jaws((0, 0.5)), 0, 2 * 0.045 * math.sin(0.5)),
    "jaws with a turn each way": (jaws(TURN), 0, CHORD),
    "the same, reversed": (jaws(TURN, way=-1), 0, CHORD),
    "jaws with no limits": (jaws(None, kind="continuous"), 0, CHORD),
    "one jaw": (jaw("left", 1, TURN) + jaw("right", -1, None, "fixed"), 0, CHORD),
    "a short finger": (
        slide("left", 1, (0, 0.04), length=0.072)
        + slide("right", -1, (0, 0.04), length=0.05, more=LEFT),
        0,
        0.08,
    ),
    "a stub and a short stroke": (
        slide("left", 1, (0, 0.005), length=0.02) + slide("right", -1, (0, 0.005), more=LEFT),
        0,
        0.01,
    ),
    "jaws of two lengths": (
        jaw("left", 1, (0, 0.5), length=0.1) + jaw("right", -1, (0, 0.5), more=LEFT),
        0,
        2 * 0.045 * math.sin(0.5),
    ),
    "a vice with a long jaw": (
        slide("left", 1, (0, 0.05), length=0.09) + jaw("right", -1, None, "fixed"),
        0,
        0.05,
    ),
    "a vice": (slide("left", 1, (0, 0.05)) + jaw("right", -1, None, "fixed"), 0, 0.05),
}


def simulated(robot):
    return Arm.simulated(robot, command_interface="position", floor=0, initial_positions=START)


@pytest.mark.parametrize("name", HANDS)
def test_the_stroke_is_the_gap_between_the_pads(name, tmp_path):
    hand, narrowest, widest = HANDS[name]
    gripper = gantry(tmp_path, hand).shapes.gripper
    assert gripper.narrowest == pytest.approx(narrowest, abs=1e-4)
    assert gripper.widest == pytest.approx(widest, abs=1e-3)
    assert set(gripper.joints) <= {"left_joint", "right_joint"}
    if name.startswith(("jaws", "one jaw", "the same")):  # They open outwards, and do not cross.
        assert (gripper.shifts(widest)["left"] @ [0, 0, -0.07, 1])[1] > 0.02


def test_a_real_gripper_is_closed_to_a_true_limit_but_not_to_a_placeholder(tmp_path):
    crossing, turning = (gantry(tmp_path, each) for each in (slides((-0.002, 0.03)), jaws(TURN)))
    assert crossing.shapes.gripper.commands(0) == [-0.002]
    assert crossing.shapes.gripper.commands(0.02) == pytest.approx([0.01], abs=1e-4)
    assert turning.shapes.gripper.commands(0) == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "thickness"),
    [
        ("fingers that do not meet", 0.016),
        ("fingers that are only drawn", 0.03),
        ("two motors", 0.0005),
        ("a short finger", 0.002),
        ("jaws with a turn each way", 0.02),
    ],
)
def test_a_block_is_held_at_its_thickness_and_lifted(name, thickness, tmp_path):
    with simulated(gantry(tmp_path, HANDS[name][0])) as found:
        found.add(Box([0.02, thickness, 0.03], [0.3, 0, 0.015], name="block", mass=0.05))
        found.move_by([0, 0, -0.065])
        found.grasp()
        assert found.width == pytest.approx(thickness, abs=1e-3)
        found.move_by([0, 0, 0.05])
        assert found._backend.plant.cell.scene.held.name == found.scene.held.name == "block"
        assert found.scene["block"].position[2] == pytest.approx(0.065, abs=1e-3)
        found.release()
        assert found.width == pytest.approx(HANDS[name][2], abs=1e-3)


def test_what_is_only_near_the_fingers_is_not_grasped(tmp_path):
    with simulated(gantry(tmp_path, HANDS["fingers that do not meet"][0])) as found:
        found.add(Box([0.02, 0.01, 0.03], [0.3, 0, 0.015], name="thin", mass=0.05))
        found.move_by([0, 0, -0.065])
        with pytest.raises(MotionError, match="the fingers have closed"):
            found.grasp()
        assert found.width == pytest.approx(0.015, abs=1e-4)
        found.release()
        found.add(Box([0.02, 0.004, 0.03], [0.3, 0.014, 0.015], name="peg"))
        with pytest.raises(MotionError, match="'peg' is fixed"):  # It stops only one finger.
            found.grasp()
        assert not found.scene.held


@pytest.mark.parametrize(
    ("hand", "why"),
    [
        ("", "no movable joint beyond the arm; if joint 'palm_joint' .* give tip:=y"),
        (CAMERA, "moving 'camera_joint' closes no finger"),
        (slide("left", 1, (0, 0.04)) + slide("right", -1, (0, 0.04), -1, more=LEFT), "<mimic>"),
        (part("left", "palm", "prismatic", "0 0 0", "0 1 0", (0, 0.04)), "a <collision>"),
    ],
    ids=["none", "a camera", "fingers that move alike", "no shapes"],
)
def test_an_arm_whose_stroke_is_not_found_moves_and_says_why_it_cannot_grasp(hand, why, tmp_path):
    with simulated(gantry(tmp_path, hand)) as found:
        for call in (found.grasp, found.release):
            with pytest.raises(ArmControlError, match=why):
                call()
        found.move_by([0, 0, 0.05])
        assert found.width is None and found.q == pytest.approx([0.3, 0, 0.2], abs=1e-3)


def test_a_wrist_beyond_the_tip_is_no_jaw():
    arm("ur5")
    assert load_robot(source("ur5")[0], "forearm_link").shapes.gripper is None
    assert load_robot("panda", "panda_link5").shapes.gripper.joints == ["panda_finger_joint1"]


@pytest.mark.parametrize("name", ["so100", "z1", "pr2", "baxter"])
def test_a_public_gripper_agrees_with_coal_and_lifts_a_cube(name, tmp_path):
    pytest.importorskip("coal")
    arm("so101")
    from benchmarks import grippers

    (hand,) = (each for each in grippers.FROM_PIP if each[0].stem == name)
    urdf, robot = grippers.pointing_down(*hand, tmp_path)
    judge = grippers.PadJudge(urdf, robot)
    assert judge.worst(judge.pads) < 1e-3
    assert np.isclose(grippers.pick(robot)[2], grippers.LIFT, atol=1e-3)


def test_a_real_gripper_holds_a_card_only_if_it_stops_on_one_and_tells_of_its_loss():
    driver, stops = MujocoDriver("position"), [0.0, 0.001, 0.0]
    driver.grip = lambda width, force: stops.pop(0)
    with driving(driver) as found:
        found.add(Box([0.02, 0.001, 0.02], found.pose[:3, 3], name="card", mass=0.005))
        with pytest.raises(MotionError, match="the fingers have closed"):
            found.grasp()
        found.grasp()
        assert found.scene.held.name == "card" and found.width == pytest.approx(0.001)
        with pytest.raises(MotionError, match="'card' has been dropped"):
            found.move_by([0, 0, 0.01])
