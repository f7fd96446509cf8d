"""What a URDF says is obeyed or refused, and what is handed on suits urdfdom."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, command, from_text, text_of

from arm_control import ArmControlError, Target, load_robot, make_controller
from arm_control.loading import robot_from_text
from arm_control.settings.sources import resolve
from benchmarks.arms import MORE, VENDOR

CLEAN = text_of("three_link")
NEWER = CLEAN.replace("<robot ", '<robot version="1.1" ')
ELBOW = '<child link="forearm"/>'
BALL = '<geometry><sphere radius="1"/></geometry>'


def solid(shape):
    return f"<collision><geometry>{shape}</geometry></collision></link>"


def same(robot, other):
    q = other.home + 0.1
    return np.allclose(robot.tip_pose(q), other.tip_pose(q), atol=1e-4) and np.allclose(
        robot.mass_matrix(q), other.mass_matrix(q), atol=1e-4
    )


def test_a_quaternion_is_read_in_every_origin(tmp_path):
    turned = [
        from_text(tmp_path, re.sub(r'<origin (xyz="[^"]*")[^>]*>', rf"<origin \1 {turn}/>", NEWER))
        for turn in ('quat_xyzw="0 0 0.7071 0.7071"', 'rpy="0 0 1.5708"')
    ]
    assert same(*turned) and not same(turned[0], arm("three_link"))
    with pytest.raises(ArmControlError, match="both rpy and quat_xyzw"):
        from_text(tmp_path, NEWER.replace('"0.4 0 0"', '"0.4 0 0" rpy="1 0 0" quat_xyzw="0 0 0 1"'))


@pytest.mark.parametrize(
    "text",
    [
        re.sub(r"(</?)(\w+)", lambda m: m[1] + m[2].upper(), CLEAN)
        .replace(" xyz=", " XYZ=")
        .replace("revolute", "Revolute"),
        CLEAN.replace('"0 -1 0"', '"0\xa0-1\xa00"'),
        CLEAN.replace('"0 -1 0"', '"0 −1 0"'),
    ],
    ids=["case", "no-break spaces", "typeset"],
)
@pytest.mark.filterwarnings("error")
def test_letter_case_and_spacing(tmp_path, text):
    assert same(from_text(tmp_path, text), arm("three_link"))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (ELBOW, ELBOW + '<orign xyz="1 0 0"/>', "<orign> in <joint>.*write 'origin'"),
        (ELBOW, ELBOW + '<origin xyz="0.5 0 0"/>', "a second <origin>.*keep one"),
        (ELBOW, ELBOW + '<range from="0" to="1"/>', "<range> in <joint>"),
        (ELBOW, ELBOW + "<mimic>shoulder 2</mimic>", "numbers as text"),
        (ELBOW, ELBOW + '<safety_controller soft_lower="0"/>', "write 'soft_lower_limit'"),
        ("<limit ", '<limit vel="3" ', "<limit> has no attribute 'vel'"),
        ('name="elbow"', 'name="elbow" max_speed="1"', "<joint> has no attribute 'max_speed'"),
        ('xyz="0.4 0 0"', 'pos="0.4 0 0"', "<origin> has no attribute 'pos'"),
        ('xyz="0.4 0 0"', 'xyz="0.4 0 0" quat_xyzw="0 0 1 0"', 'needs <robot version="1.1">'),
        ("<axis ", '<axis rpy="0 1 0" ', "<axis> has no attribute 'rpy'"),
        ("</link>", f"<colision>{BALL}</colision></link>", "write 'collision'"),
        ("</link>", f"<guard>{BALL}</guard></link>", "<guard> in <link>"),
        ("</link>", f"{BALL}</link>", "<geometry> has no meaning in <link>.*into <collision>"),
        ("</link>", '<origin xyz="0 0 1"/></link>', "<origin> has no meaning in <link>"),
        ("</visual>", f"<collision>{BALL}</collision></visual>", "no meaning in <visual>"),
        ("</link>", solid('<cone radius="1"/>'), "<cone> in <geometry>"),
        ("</link>", solid('<cylinder radius="1"/>'), "needs length="),
        ("</link>", solid('<box size="1 1"/>'), "needs 3 number"),
        ("</link>", solid('<box size="1 1 1" scale="2 2 2"/>'), "no attribute 'scale'"),
        ("</robot>", "<loop_joint/></robot>", "<loop_joint> in <robot>"),
        ("</robot>", '<limit velocity="1"/></robot>', "move it into <joint>"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_cannot_be_obeyed_is_refused_on_its_line(tmp_path, old, new, said):
    line = CLEAN[: CLEAN.index(old)].count("\n") + 1
    with pytest.raises(ArmControlError, match=said) as caught:
        from_text(tmp_path, CLEAN.replace(old, new, 1))
    assert re.search(rf"line {line}\b", str(caught.value))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (ELBOW, ELBOW + '<joint_properties damping="1"/><calibration rising="0"/>'),
        (ELBOW, ELBOW + '<origin xyz="0.4  0 0"/>'),
        ("<limit ", '<limit current="9" gear_velocity="9" '),
        ("<axis ", '<axis rpy="0 0.0 0" '),
        ("</link>", '<origin xyz="0 0 0"/><gravity>1</gravity><drake:note max="1"/></link>'),
        ("</link>", solid('<mesh filename=""/>')),
        ("</robot>", '<frame name="f" link="hand" xyz="0 0 1"/></robot>'),
        ("</robot>", '<gazebo><joint name="j"><limit/></joint></gazebo></robot>'),
    ],
    ids=lambda value: value[-24:],
)
@pytest.mark.filterwarnings("error")
def test_what_other_programs_keep_in_a_file_is_passed_over(tmp_path, old, new):
    assert same(from_text(tmp_path, CLEAN.replace(old, new, 1)), arm("three_link"))


def test_soft_limits_are_shown_and_kept_to_on_a_real_arm(tmp_path):
    soft = '<safety_controller soft_lower_limit="-1.25" soft_upper_limit="1.5" k_velocity="9"/>'
    path = tmp_path / "arm.urdf"
    assert from_text(tmp_path, CLEAN.replace(ELBOW, ELBOW + soft)).upper[1] > 2
    assert re.search(r"elbow .* -1.25 +1.5\n", command("inspect", f"robot:={path}").stdout)
    assert resolve({}, real=True).hardware
    with pytest.raises(ArmControlError, match=r"-1\.25 to 1\.5"):
        make_controller("pd", load_robot(path, soft_limits=True)).set_target(
            Target(joints={"elbow": 2})
        )


def test_an_optional_include_may_be_missing(tmp_path):
    text = CLEAN.replace("<robot ", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" ')
    text = text.replace(
        "</robot>", '<xacro:include filename="none.xacro" optional="true"/></robot>'
    )
    assert from_text(tmp_path, text).n == 3
    with pytest.raises(ArmControlError, match=r"none\.xacro"):
        from_text(tmp_path, text.replace('optional="true"', ""))


SLOPPY = (
    re.sub(r' velocity="[^"]*"', "", re.sub("<limit [^>]*>", "<dynamics/>", NEWER, count=1))
    .replace('"0.4 0 0"', '"0.4 0 0" quat_xyzw="0 0 1 1"')
    .replace(' ixy="0"', "")
    .replace(ELBOW, ELBOW + "<safety_controller/>")
    .replace("</robot>", '<material name="m"><color rgba="9 0 0 1"/></material>' * 2 + "</robot>")
)


@pytest.mark.parametrize("name", ["sloppy", *VENDOR, *MORE])
@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
def test_the_description_that_is_handed_on_is_the_same_robot_and_suits_urdfdom(tmp_path, name):
    robot = from_text(tmp_path, SLOPPY) if name == "sloppy" else arm(name)
    again = robot_from_text(robot.description.urdf, robot.tip)
    assert same(again, robot)
    assert_allclose([again.upper, again.speed_limit], [robot.upper, robot.speed_limit])
    if not shutil.which("check_urdf"):
        pytest.skip("needs urdfdom's check_urdf")
    (tmp_path / "out.urdf").write_text(robot.description.urdf, encoding="utf-8")
    result = subprocess.run(
        ["check_urdf", tmp_path / "out.urdf"], capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 0 and "Error" not in result.stderr, result.stderr
