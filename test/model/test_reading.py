"""Nothing in a URDF is passed over in silence, and what is handed on suits urdfdom."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, command, from_text, text_of

from arm_control import ArmControlError, ArmControlWarning, Target, load_robot, make_controller
from arm_control.loading import robot_from_text
from arm_control.settings.sources import resolve
from benchmarks.arms import MORE, VENDOR

CLEAN = text_of("three_link")
ELBOW = '<child link="forearm"/>'


def same(robot, other):
    q = other.home + 0.1
    return np.allclose(robot.tip_pose(q), other.tip_pose(q), atol=1e-4) and np.allclose(
        robot.mass_matrix(q), other.mass_matrix(q), atol=1e-4
    )


def test_a_quaternion_is_read_in_every_origin(tmp_path):
    turned = [
        from_text(tmp_path, re.sub(r'<origin (xyz="[^"]*")[^>]*>', rf"<origin \1 {turn}/>", CLEAN))
        for turn in ('quat_xyzw="0 0 0.7071 0.7071"', 'rpy="0 0 1.5708"')
    ]
    assert same(*turned) and not same(turned[0], arm("three_link"))
    with pytest.raises(ArmControlError, match="both rpy and quat_xyzw"):
        from_text(tmp_path, CLEAN.replace('"0.4 0 0"', '"0.4 0 0" rpy="1 0 0" quat_xyzw="0 0 0 1"'))


@pytest.mark.parametrize(
    "text",
    [
        re.sub(r"(</?)(\w+)", lambda m: m[1] + m[2].upper(), CLEAN)
        .replace(" xyz=", " XYZ=")
        .replace("revolute", "Revolute"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace('"0 -1 0"', '"0 −1 0\u200b"'),
    ],
    ids=["case", "no-break spaces", "typeset"],
)
@pytest.mark.filterwarnings("error")
def test_letter_case_and_spacing(tmp_path, text):
    assert same(from_text(tmp_path, text), arm("three_link"))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (ELBOW, ELBOW + '<orign xyz="1 0 0"/>', "<orign> in <joint>"),
        (ELBOW, ELBOW + '<origin xyz="0.4 0 0"/>', "a second <origin>"),
        ("<limit ", '<limit acceleration="3" ', "<limit acceleration>"),
        ('xyz="0.4 0 0"', 'pos="0.4 0 0"', "<origin pos>"),
        ('"wrist" type="revolute"', '"wrist" type="continuous"', "limits on a continuous joint"),
        (
            "</robot>",
            '<ros2_control><joint><param name="max"/></joint></ros2_control></robot>',
            "ros2_control",
        ),
        ("</robot>", "<loop_joint/></robot>", "<loop_joint>"),
    ],
)
def test_what_is_not_read_is_said(tmp_path, old, new, said):
    with pytest.warns(ArmControlWarning, match=rf"not read: .*{said}.*line \d+"):
        from_text(tmp_path, CLEAN.replace(old, new, 1))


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
    re.sub(r' velocity="[^"]*"', "", re.sub("<limit [^>]*>", "<dynamics/>", CLEAN, count=1))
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
    assert same(again, robot) and again.description.unread == ()
    assert_allclose([again.upper, again.speed_limit], [robot.upper, robot.speed_limit])
    if not shutil.which("check_urdf"):
        pytest.skip("needs urdfdom's check_urdf")
    (tmp_path / "out.urdf").write_text(robot.description.urdf, encoding="utf-8")
    result = subprocess.run(
        ["check_urdf", tmp_path / "out.urdf"], capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 0 and "Error" not in result.stderr, result.stderr
