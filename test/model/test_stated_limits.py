"""Each limit in a robot's files is obeyed or refused, and a mark for "not given" is read so."""

import math
import re

import numpy as np
import pytest

from arm_control import Arm, ArmControlError, Target, load_robot, make_controller
from arm_control.loading import robot_from_text
from arm_control.model.inspection import summarise
from arm_control.planning.timing.limits import limits_of
from arm_control.settings.vocabulary import ControlOptions

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")

INF = math.inf
PLAIN = {"lower": -3, "upper": 3, "effort": 50, "speed": 2, "acceleration": INF, "jerk": INF}
URDF = """<robot name="r"><link name="base"/><link name="a"/><link name="tool0"/>
<joint name="t" type="fixed"><parent link="a"/><child link="tool0"/><origin xyz="0.4 0 0"/></joint>
<joint name="j" type="revolute"><parent link="base"/><child link="a"/><axis xyz="0 0 1"/>
<limit effort="50" velocity="2" lower="-3" upper="3"/></joint>
</robot>"""


def changed(old, new):
    return URDF.replace(old, new)


def control(interface, inside="", joint="j", beside="", **params):
    given = "".join(f'<param name="{name}">{value}</param>' for name, value in params.items())
    tag = f'<command_interface name="{interface}">{given}{inside}</command_interface>'
    block = f'<ros2_control><joint name="{joint}">{tag}{beside}</joint></ros2_control>'
    return changed("</robot>", block + "</robot>")


def parameters(**params):
    given = "".join(f'<param name="{name}">{value}</param>' for name, value in params.items())
    return control("position", beside=given)


def wrapped(urdf, tag, wrapper):
    """Put the last element with a tag inside another."""
    start, end = urdf.rindex(f"<{tag}"), urdf.rindex(f"</{tag}>") + len(f"</{tag}>")
    return f"{urdf[:start]}<{wrapper}>{urdf[start:end]}</{wrapper}>{urdf[end:]}"


def piston(multiplier, limit):
    return changed(
        "</robot>",
        '<link name="p"/><joint name="p" type="revolute"><parent link="base"/><child link="p"/>'
        f'<mimic joint="j" multiplier="{multiplier}"/><limit {limit}/></joint></robot>',
    )


def load(folder, urdf=URDF, limits=None, srdf=None):
    files = {"robot": urdf, "joint_limits": limits, "srdf": srdf}
    for name, text in files.items():
        (folder / name).write_text(text or "")
    return load_robot(**{name: folder / name for name, text in files.items() if text})


def limits_in(robot):
    return {name: getattr(robot.joints[0], name) for name in PLAIN}


@pytest.mark.parametrize(
    ("urdf", "expected"),
    [
        (changed('"50"', '"-1"'), {"effort": INF}),
        (changed('"2"', '"-1.0"'), {"speed": INF}),
        (changed('"-3" upper="3"', '"-inf" upper="inf"'), {"lower": -INF, "upper": INF}),
        (changed("<limit", '<limit acceleration="4" jerk="9"'), {"acceleration": 4, "jerk": 9}),
        (changed("<limit", '<limit acceleration="4" deceleration="3"'), {"acceleration": 3}),
        (changed("<limit", '<limit drake:acceleration="4" jerk="0"'), {"acceleration": 4}),
        (changed("revolute", "continuous"), {}),
        (changed("revolute", "continuous").replace('3"', '3.14"'), {"lower": -INF, "upper": INF}),
        (control("position", min=-1, max=9), {"lower": -1}),
        (control("position", max="${pi/2}", min=""), {"upper": math.pi / 2}),
        (control("position", min=0, max=0, initial_value=1), {}),
        (control("position", '<limits enable="false"/>', min=-1), {}),
        (control("velocity", min=-0.5, max=1), {"speed": 0.5}),
        (control("effort", max=7), {"effort": 7}),
        (control("acceleration", min=-3, max=5), {"acceleration": 3}),
        (control("stiffness", min=0, max=1), {}),
        (control("velocity", min=0.1, max=0.5), {"speed": 0.5}),
        (control("pos", min=-1), {"lower": -1}),
        (control("vel", max=1), {"speed": 1}),
        (control("speed", max=1), {"speed": 1}),
        (control("torque", max=7), {"effort": 7}),
        (wrapped(control("position", max=1), "ros2_control", "gazebo"), {"upper": 1}),
        (wrapped(control("position", max=1), "joint", "hardware"), {"upper": 1}),
        (parameters(max_velocity=0.2, min_position=-1, id=3), {"speed": 0.2, "lower": -1}),
        (parameters(min_position=0, max_position=4095, min_velocity=0.1), {}),
        (
            piston(-2, 'lower="-1" upper="4" velocity="1" jerk="8"'),
            {"lower": -2, "upper": 0.5, "speed": 0.5, "jerk": 4},
        ),
        (piston(-0.5, 'lower="-1" upper="1.5"').replace('"-3"', '"-2"'), {"lower": -2}),
    ],
    ids=lambda value: "" if isinstance(value, str) else "-".join(value),
)
def test_a_urdfs_limits_are_kept_and_handed_on(tmp_path, urdf, expected):
    robot = load(tmp_path, urdf)
    assert limits_in(robot) == PLAIN | expected
    assert limits_in(robot_from_text(robot.description.urdf)) == PLAIN | expected


@pytest.mark.parametrize(
    ("urdf", "said"),
    [
        (changed('"-3" upper="3"', '"1" upper="-1"'), "line 4 has lower, 1, above.*swap them"),
        (
            changed("<limit", '<safety_controller soft_lower_limit="4"/><limit'),
            "line 4 leaves no room",
        ),
        (control("position", min=1, max=-1), "line 5.*no room"),
        (control("position", mxa=1), "line 5.*no 'mxa'"),
        (control("position", nin=-1), "line 5.*write 'min'"),
        (control("position", '<parm name="max">1</parm>'), "line 5.*<parm> is not read"),
        (control("position", max_position=1), "line 5.*no 'max_position'"),
        (control("position", max="1,5"), "line 5 has a decimal comma"),
        (control("position", min="{-2*pi}"), r"line 5.*xacro expression \$\{-2\*pi\}"),
        (control("postion", max=1), "line 5.*did you mean 'position'"),
        (control("position", joint="k", max=1), "line 5.*unknown joint 'k'"),
        (control("position", beside='<param name="max">1</param>'), "line 5.*not read here"),
        (piston(1, 'lower="4" upper="5"'), "mimic joint 'p' leave 'j' no room"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_urdfs_limit_that_cannot_be_kept_is_refused(tmp_path, urdf, said):
    with pytest.raises(ArmControlError, match=said):
        load(tmp_path, urdf)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("min_position: -1", {"lower": -1}),
        ("max_position: 1, min_position: -.inf", {"upper": 1}),
        ("has_position_limits: false, min_position: -1", {}),
        ("has_soft_limits: true, soft_lower_limit: -1, soft_upper_limit: 4", {"lower": -1}),
        ("max_acceleration: 0, max_effort: -1, max_velocity: .inf", {}),
        ("max_deceleration: -1, max_acceleration: 2", {"acceleration": 1}),
        ("has_jerk: false, max_jerk: 3, has_velocity_limits: true", {}),
    ],
)
def test_a_limits_file_narrows_the_urdf(tmp_path, entry, expected):
    robot = load(tmp_path, limits=f"joint_limits:\n  j: {{{entry}}}")
    assert limits_in(robot) == PLAIN | expected


@pytest.mark.parametrize(
    ("last_line", "said"),
    [
        ("    max_velocty: 1", "did you mean 'max_velocity'"),
        ("    soft_lower_limit: 5", "no room"),
        ("  max_velocity: 1", "indent it under a joint"),
        ("max_velocity: 1", "indent it under its joint"),
        ("j: {max_velocity: 1}", "indent it under joint_limits"),
        ("default_velocity_scaling: 0.1", "write 'default_velocity_scaling_factor'"),
        ("default_velocity_scaling_factor: 10", "at most 1"),
        ("cartesian_limits: {max_trans_vel: 0.1}", "give max_speed"),
    ],
)
def test_a_slip_in_a_limits_file_is_refused_on_its_line(tmp_path, last_line, said):
    with pytest.raises(ArmControlError, match=f"joint_limits: line 4: .*{said}"):
        load(tmp_path, limits=f"joint_limits:\n  j:\n    max_jerk: 9\n{last_line}\n")


def commands(robot, goal):
    """What a perfect servo is sent at 100 Hz, until it is at a goal."""
    controller = make_controller("pd", robot, dt=0.01, command_interface="position")
    path = [0.3 * np.ones(robot.n)]
    controller.set_target(Target(joints=path[0] + goal))
    while np.abs(path[-1] - path[0] - goal).max() > 1e-3 and len(path) < 2000:
        path.append(controller.step(0.01 * len(path), path[-1]))
    return np.array(path)


def test_the_commands_keep_to_a_files_acceleration_and_scaling(tmp_path):
    scales = "default_velocity_scaling_factor: 0.25\ndefault_acceleration_scaling_factor: 0.5\n"
    urdf = changed("<limit", '<limit acceleration="2"')
    robot = load(tmp_path, urdf, scales + "joint_limits: {j: {max_jerk: 50}}")
    path = commands(robot, 1.0)[:, 0]
    assert 0.4 < np.diff(path).max() / 0.01 <= 0.5
    assert 0.7 < np.abs(np.diff(path, 2)).max() / 0.01**2 <= 1.0 + 1e-6
    assert limits_of(robot, ControlOptions(max_jerk=[99])).jerk == [50]


def large_arm(effort, inertial=""):
    """Three metres of bare cylinders, as makers of large arms give them."""
    text = '<link name="l0"/>'
    for k, (z, axis) in enumerate([(0, "0 0 1"), (1, "0 1 0"), (1, "0 1 0")], 1):
        text += f"""<link name="l{k}">{inertial}<collision><origin xyz="0 0 0.5"/>
            <geometry><cylinder radius="0.15" length="0.6"/></geometry></collision></link>
            <joint name="j{k}" type="revolute"><parent link="l{k - 1}"/><child link="l{k}"/>
            <origin xyz="0 0 {z}"/><axis xyz="{axis}"/>
            <limit lower="-2" upper="2" effort="{effort}" velocity="2.4"/></joint>"""
    tool = '<parent link="l3"/><child link="tool0"/><origin xyz="0 0 1"/>'
    return f'<robot>{text}<link name="tool0"/><joint name="t" type="fixed">{tool}</joint></robot>'


HEAVY = """<inertial><origin xyz="0 0 0.5"/><mass value="60"/>
    <inertia ixx="3" iyy="3" izz="1"/></inertial>"""


@pytest.mark.parametrize("inertial", ["", HEAVY], ids=["guessed", "stated"])
def test_a_token_effort_does_not_slow_position_drives(tmp_path, inertial):
    free, token = (len(commands(load(tmp_path, large_arm(e, inertial)), 0.4)) for e in (0, 10))
    assert token <= 1.1 * free < 150


@pytest.mark.parametrize("interface", ["effort", "position"])
def test_guessed_masses_are_ones_that_the_drives_can_hold(tmp_path, interface):
    with Arm.simulated(load(tmp_path, large_arm(100)), command_interface=interface) as arm:
        start = arm.q
        arm.wait(0.3)
        assert arm.q == pytest.approx(start, abs=1e-6)
        arm.move_to(Target(joints=[0.3, 1.2, 0.4]))
        assert arm.q == pytest.approx([0.3, 1.2, 0.4], abs=0.01) and arm.time < 4


def test_masses_that_are_stated_or_can_be_held_are_not_cut(tmp_path):
    assert load(tmp_path, large_arm(10, HEAVY)).bodies["mass"].sum() == 180
    solid = 3 * 1500 * math.pi * 0.15**2 * 0.6
    assert load(tmp_path, large_arm(2000)).bodies["mass"].sum() == pytest.approx(solid, rel=0.05)


@pytest.mark.parametrize(
    ("tag", "said"),
    [
        ('<enable_colisions link1="a" link2="base"/>', "write 'enable_collisions'"),
        ('<enable_collisions link1="a" link2="bse"/>', "did you mean 'base'"),
        ('<disable_collisions link1="a" link_2="base"/>', "needs link2="),
        ('<group><enable_collisions link1="a" link2="base"/></group>', "move it into <robot>"),
        ('<passive_joint name="j"/>', "'j' is passive"),
    ],
)
def test_a_slip_in_an_srdf_is_refused_on_its_line(tmp_path, tag, said):
    with pytest.raises(ArmControlError, match=f"srdf: line 2: .*{re.escape(said)}"):
        load(tmp_path, srdf=f'<robot><group name="g"/><virtual_joint name="v"/>\n{tag}</robot>')


@pytest.mark.parametrize(
    ("urdf", "entry", "said"),
    [
        (URDF, "has_velocity_limits: true", "has_velocity_limits but no max_velocity"),
        (URDF, "max_velocity: 30", "max_velocity 30 rad/s; for degrees"),
        (changed('"-3" upper="3"', '"-170" upper="170"'), "", "-170 to 170 rad; if .* degrees"),
        (changed('"2"', '"120"'), "", "120 rad/s; if that is in degrees"),
        (parameters(max_position=4095), "", "line 5: max_position is left to the hardware"),
    ],
    ids=lambda value: value[-16:],
)
def test_inspect_flags_a_limit_that_limits_nothing(tmp_path, urdf, entry, said):
    robot = load(tmp_path, urdf, entry and f"joint_limits: {{j: {{{entry}}}}}")
    assert re.search(said, "\n".join(summarise(robot)["suspect"]))


def test_positions_in_degrees_are_refused_in_a_limits_file(tmp_path):
    with pytest.raises(ArmControlError, match=r"line 2.*only be in degrees"):
        load(tmp_path, limits="joint_limits:\n  j: {min_position: -90, max_position: 90}")


def test_a_misspelt_link_of_an_srdf_is_given_its_line(tmp_path):
    with pytest.raises(
        ArmControlError, match="line 2: this robot has no link 'bsae'; write 'base'"
    ):
        load(tmp_path, srdf='<robot>\n<disable_collisions link1="bsae" link2="a"/></robot>')


def test_a_missing_file_says_where_it_was_looked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ArmControlError, match=f"slow.yaml is not found in .*{tmp_path.name}"):
        load_robot(joint_limits="slow.yaml")
