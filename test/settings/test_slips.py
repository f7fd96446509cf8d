"""A slip in a file that was edited by hand is refused, with its line, or read as it was meant."""

import pytest

from arm_control import ArmControlError, ArmControlWarning, load_robot
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.settings.sources import resolve
from arm_control.sim.actual import with_typical_values

GOOD = "/**:\n  ros__parameters:\n    controller: pd\n"


def by_setting(path):
    return resolve({"params_file": path})


def by_node(path):
    return split_arguments("arm_controller", ["--ros-args", "--params-file", str(path)])[0]


each_way = pytest.mark.parametrize("read", [by_setting, by_node])


@each_way
@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ("  max_speed: 0.1", "line 4: 'max_speed' is in no section; indent it"),
        ("max_speed: 0.1", "line 4: 'max_speed' is in no section"),
        ("  max_sped: 0.1", "line 4: 'max_sped' is in no section"),
        ("    max_sped: 0.1", "line 4: unknown setting 'max_sped' .did you mean 'max_speed'"),
        ("    Controller: osc", "line 4: controller is given twice"),
        ("    max_speed: 0,1", "line 4: max_speed must be .*decimals with a point"),
        ("    stiffness: 1,500", "line 4: stiffness: '1,500' may be one number or several"),
        ("    stiffness:\n    - 1,500\n    - 30", "line 4: stiffness: '1,500' may be one"),
        ("\tmax_speed: 0.1", "line 4 is indented with a tab; use spaces"),
        ("    \tmax_speed: 0.1", "line 4 is indented with a tab"),
        ("arm_controller:\n  max_speed: 0.1", "line 5: 'max_speed' is in no section"),
        ("arm_controller:\n  ros_parameters:\n    kp: 1", "line 5: write 'ros_parameters' as"),
        ("arm_controller:\n  ros__parameters:\n    kp:1", "line 5: ros__parameters needs"),
        ("arm_controller:\n  ros__parameters:\n  - kp: 1", "line 5: ros__parameters needs"),
        ("ros__parameters:\n  kp: 1", "line 4: ros__parameters needs a node's name"),
        ("arm_controler:\n  ros__parameters: {kp: 1}", "line 4: .*did you mean 'arm_controller'"),
        ("arm_control:\n  ros__parameters: {kp: 1}", "line 4: .*did you mean 'arm_controller'"),
        *(
            (f"{name}:\n  ros__parameters: {{max_speed: 0.1}}", "line 4: max_speed .* no node of")
            for name in ("arm_controller_node", "controller", "arm")
        ),
        ("/left/arm_controller:\n  ros__parameters: {kp: 1}", "line 4: .*give namespace:=left"),
        ("left:\n arm_controller:\n  ros__parameters: {kp: 1}", "line 5: .*give namespace:=left"),
        ("    max_acceleration: [0,5, 0,5]", "line 4: .*a comma parts two numbers"),
        ("joint_limits:\n  elbow: {max_velocity: 1}", "line 5: 'max_velocity' is in no section"),
        (
            "rviz2:\n  ros__parameters:\n    arm_controller:\n      ros__parameters: {kp: 1}",
            "line 6: 'arm_controller' is inside another section",
        ),
    ],
)
def test_a_slip_is_refused(tmp_path, read, slip, cause):
    (tmp_path / "a.yaml").write_text(GOOD + slip)
    with pytest.raises(ArmControlError, match=rf"a\.yaml.*{cause}"):
        read(tmp_path / "a.yaml")


@each_way
@pytest.mark.parametrize(
    "text",
    [
        "arm_simulator:\n  ros__parameters: {max_speed: 0.1}",
        "    namespace: left\n/left/arm_controller:\n  ros__parameters: {max_speed: 0.1}",
        "    max_speed: 0.1\nbase_controller:\n  ros__parameters: {max_speed: 2, rate: 5}",
        "    max_speed: 0.1\narm1_controller:\n  ros__parameters: {joints: [a], rate: {x: 1}}",
        "    max_speed: 0.1\n/right/arm_controller:\n  ros__parameters: {max_speed: 2}\nrviz2:",
    ],
)
@pytest.mark.filterwarnings("ignore:.*base_controller")
def test_our_settings_are_found_and_those_of_other_nodes_are_left_alone(tmp_path, read, text):
    (tmp_path / "a.yaml").write_text(GOOD + text)
    settings = read(tmp_path / "a.yaml")
    assert (settings.controller, settings.speed_cap, settings.rate) == ("pd", 0.1, 500)


@each_way
@pytest.mark.parametrize("name", ["my_robot", "/left/**"])
def test_our_settings_under_what_may_be_another_node_are_warned_of(tmp_path, read, name):
    (tmp_path / "a.yaml").write_text(f"{GOOD}{name}:\n  ros__parameters: {{max_speed: 0.1}}")
    with pytest.warns(ArmControlWarning, match="line 4: max_speed is given to"):
        assert read(tmp_path / "a.yaml").speed_cap is None


def test_a_realistic_plant_obeys_a_zero():
    usual, quiet = (
        with_typical_values(load_robot(), resolve({"plant": "realistic", **given}))
        for given in ({}, {"velocity_noise": "0", "sensor_delay": 0})
    )
    assert (
        usual.velocity_noise > quiet.velocity_noise == 0 == quiet.sensor_delay < usual.sensor_delay
    )


def test_a_parameter_on_the_command_line_reaches_its_node_or_is_refused():
    renamed = ["--ros-args", "-r", "__node:=left", "-p", "left:kp:=9", "-p", "right:kp:=7"]
    assert split_arguments("arm_controller", renamed)[0].kp == 9
    with pytest.raises(ArmControlError, match="did you mean 'arm_controller'"):
        split_arguments("arm_controller", ["--ros-args", "-p", "arm_controler:kp:=9"])


@pytest.mark.parametrize("text", ["1,500", "0,5", "1 500", "1'500", "1.500,5", "1,500.5", "2, 0,5"])
def test_one_number_is_never_read_as_several(text):
    with pytest.raises(ArmControlError, match="may be one number or several"):
        resolve({"max_jerk": text})


@pytest.mark.parametrize("text", ["[1,500,2]", "1, 500, 2", "1,500,2", "1.0 500 2", "(1, 500, 2)"])
def test_a_list_may_be_written_in_any_plain_way(text):
    assert resolve({"max_jerk": text}).max_jerk == (1, 500, 2)
