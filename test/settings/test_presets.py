"""Presets give the settings for vendors' ROS 2 drivers, and the user's own settings win."""

import pytest
import yaml
from support import ROOT

from arm_control import ArmControlError
from arm_control.ros.launch_plan import launch_plan
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.settings import ways
from arm_control.settings.sources import resolve
from arm_control.settings.topic_patterns import matching
from arm_control.settings.vocabulary import PRESETS

FORWARD = "/forward_position_controller/commands"
TRAJECTORY = "/joint_trajectory_controller/joint_trajectory"
SCALED = "/scaled_joint_trajectory_controller/joint_trajectory"
# The command topics that each vendor's controller files make, and the topic of its fast states.
DRIVERS = {
    "ur": ([FORWARD, TRAJECTORY, SCALED], "joint_states"),
    "franka": (["/effort_controller/commands"], "franka/joint_states"),
    "kinova": ([TRAJECTORY], "joint_states"),
    "xarm": ([f"/xarm{n}_traj_controller/joint_trajectory" for n in "567"], "xarm/joint_states"),
    "lite6": (["/lite6_traj_controller/joint_trajectory"], "ufactory/joint_states"),
    "lbr": ([f"/lbr{FORWARD}", f"/lbr{TRAJECTORY}"], "joint_states"),
    "openarm": ([FORWARD, TRAJECTORY], "joint_states"),
}


def controller_settings(simulated=False, **given):
    """The settings that the controller of a launch ends up with."""
    nodes, _ = launch_plan(given, simulated)
    assert [node.executable for node in nodes] == ["arm_controller", "arm_visualizer"]
    words = [f"{name}:={value}" for name, value in nodes[0].parameters.items()]
    return split_arguments("arm_controller", [*words, f"namespace:={nodes[0].namespace}"])[0]


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_names_its_drivers_topics_and_moves_nothing_by_itself(name):
    commands, states = DRIVERS[name]
    others = ["/forward_velocity_controller/commands", f"/left{TRAJECTORY}"]
    alone = split_arguments("arm_controller", [f"preset:={name.upper()}"])[0]
    for settings in (
        alone,
        controller_settings(preset=name),
        controller_settings(True, preset=name),
    ):
        assert (
            matching(settings.command_topic, f"/{settings.namespace}", commands + others)
            == commands
        )
        assert settings.joint_states_topic == states
        assert settings.hardware and settings.robot == "robot_description"
        assert not (settings.demo or settings.lockstep)


def test_the_users_settings_win_even_where_they_are_the_defaults(tmp_path):
    own = {"rate": 500, "drives_add_gravity": False, "gripper_action": ""}
    file = tmp_path / "cell.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": {"preset": "franka", **own}}}))
    for given in ({"preset": "franka", **own}, {"params_file": file}):
        settings = controller_settings(**given)
        assert {name: getattr(settings, name) for name in own} == own
        assert settings.joint_states_topic == "franka/joint_states"


def test_a_preset_leaves_out_what_the_user_contradicts():
    settings = resolve({"preset": "ur", "command_interface": "Velocity"})
    assert settings.command_topic == "forward_velocity_controller/commands"
    assert not resolve({"preset": "lite6", "gripper_action": "hand/command"}).gripper_services


def test_a_presets_namespace_chooses_a_files_section_and_a_clients_arm(tmp_path):
    (file := tmp_path / "cell.yaml").write_text("/lbr/arm_controller: {ros__parameters: {kp: 9}}")
    assert resolve({"preset": "lbr", "params_file": file}).kp == 9
    assert resolve({"preset": "lbr"}, way=ways.CLIENT).namespace == "lbr"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"preset": "frnka"}, "franka"),
        ({"command_topic": "a/commands,,b"}, "command_topic"),
        ({"command_topic": "a/commands, b/joint_trajectory"}, "takes positions"),
        ({"gripper_services": "hand/close"}, "two services"),
        ({"gripper_services": "a,b", "gripper_action": "c"}, "not both"),
    ],
)
def test_bad_settings_are_refused(given, message):
    with pytest.raises(ArmControlError, match=message):
        resolve(given)


def test_the_frankas_controllers_are_those_that_its_preset_needs():
    file = yaml.safe_load((ROOT / "config/presets/franka_controllers.yaml").read_text())
    nodes = {name.removeprefix("/**/"): node["ros__parameters"] for name, node in file.items()}
    settings = resolve({"preset": "franka"})
    forward, hold = nodes[settings.command_topic.removesuffix("/commands")], nodes["hold"]
    assert nodes["controller_manager"]["update_rate"] == settings.rate
    assert [forward["interface_name"]] == hold["command_interfaces"] == [settings.command_interface]
    assert forward["joints"] == hold["joints"] == list(hold["gains"])
