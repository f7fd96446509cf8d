"""With no ``tip`` given, the tool is chosen only where the file leaves no doubt."""

from pathlib import Path

import pytest

from arm_control import ArmControlError
from arm_control.model.reading.sources import describe_text

ARM = "root>a a>b b>hand"


def tip_of(tree):
    """``a>b`` is a revolute joint from link a to link b, and ``a=b`` is a fixed one."""
    text = '<link name="root"/>'
    for joint in tree.split():
        parent, child = joint.replace("=", ">").split(">")
        text += f"""<link name="{child}"/>
            <joint name="{child}" type="{"fixed" if "=" in joint else "revolute"}">
            <parent link="{parent}"/><child link="{child}"/></joint>"""
    return describe_text(f"<robot>{text}</robot>", Path()).choose_tip(None)


@pytest.mark.parametrize(
    ("branches", "tip"),
    [
        ("root=base", "hand"),
        ("hand=ee_link ee_link=probe", "probe"),
        ("hand>left hand>right", "hand"),
        ("hand>left hand>right hand=camera camera=lens", "hand"),
        ("b=camera hand=palm palm>left palm>right", "palm"),
        ("hand=camera hand=x_flange x_flange=x_hand_tcp", "x_hand_tcp"),
        ("hand=r/end_effector_link hand>left hand>right", "r/end_effector_link"),
    ],
)
def test_the_tip_is_found(branches, tip):
    assert tip_of(f"{ARM} {branches}") == tip


@pytest.mark.parametrize(
    "branches",
    ["hand=camera hand=probe", "hand=left_tcp root>c c=right_tcp", "a>c c>other", "root>wheel"],
)
def test_a_doubtful_tip_is_asked_for(branches):
    with pytest.raises(ArmControlError, match="give tip:="):
        tip_of(f"{ARM} {branches}")


def test_the_palm_is_offered_where_a_joint_may_be_a_wrist_or_a_jaw():
    with pytest.raises(ArmControlError, match=r"one of thumb, finger, .* such as hand$"):
        tip_of(f"{ARM} hand=thumb hand>finger")
