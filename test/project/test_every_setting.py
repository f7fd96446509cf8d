"""Each setting, with a value that is not its default, is obeyed or refused by every way in.

Options of the controller and of the plant must change how a simulated arm moves. A way that takes
any other setting must run code that asks for it by name.
"""

import dataclasses
import re
import sys
import time
from argparse import Namespace
from functools import cache, partial

import numpy as np
import pytest
import yaml
from support import ROOT, arm

from arm_control import Arm, ArmControlError, Target, make_controller, simulate
from arm_control.cli import calibrate, logs, offline, online, probe
from arm_control.ros.launch_plan import launch_plan
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.settings import ways
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import (
    ControlOptions,
    Group,
    PlantOptions,
    RunOptions,
    Settings,
)

LQR, ILQR, SPRING = ({"controller": name} for name in ("lqr", "ilqr", "impedance"))
SMOOTH, FLOOR = {"reference": "smooth"}, {"floor": -0.1}
OPTIONS = {  # name: (a value, the other settings under which it must show)
    "kp": (100, {}),
    "kv": (10, {}),
    "integral_gain": (20, {"payload": 0.3}),
    "max_speed": (0.05, {}),
    "max_angular_speed": (0.1, {"controller": "pd"}),
    "coriolis": (False, {}),
    "damping_compensation": (0, {}),
    "wrench": ([1, 0, 0], {}),
    "reference": ("attractor", {}),
    "attractor_gain": (5, {"reference": "attractor"}),
    "lag_compensation": (0.02, {}),
    "effort_rate_limit": (20, {}),
    "axes": (["x"], {}),
    "task_directions": ([1, 0, 1], {}),
    "singularity": ("threshold", {"singularity_threshold": 5}),
    "singularity_margin": (0.9, {}),
    "singularity_threshold": (5, {"singularity": "threshold"}),
    "null_damping": (0, {}),
    "posture": ([0, 1, 0], {}),
    "posture_gain": (5, {}),
    "limit_avoidance": (0, {"initial_positions": [0.6, -1.2, -2.3]}),
    "linearisation": ("finite_difference", LQR),
    "reach_time": (0.3, ILQR),
    "effort_weight": (1, ILQR),
    "velocity_weight": (5, ILQR),
    "position_weight": (100, ILQR),
    "final_position_weight": (1, ILQR),
    "final_velocity_weight": (0, ILQR),
    "horizon": (0.05, {"controller": "mpc"}),
    "adapt": (True, {"payload": 0.3}),
    "drives_add_gravity": (True, {"payload": 0.3, "actuator_lag": 0.02}),
    "avoid_collisions": (False, FLOOR),
    "collision_margin": (0.1, FLOOR),
    "stiffness": (50, SPRING),
    "damping_ratio": (3, SPRING),
    "max_force": (0.5, SPRING),
    "contact_limit": (0.5, {"payload": 0.5}),
    "max_acceleration": (0.1, SMOOTH),
    "max_jerk": (1, SMOOTH),
    "command_interface": ("position", {}),
    "wrench_topic": ("wrist", {**SPRING, "command_interface": "position"}),
    "payload": (0.3, {}),
    "mass_scale": (1.2, {}),
    "actuator_lag": (0.02, {}),
    "position_noise": (1e-4, {}),
    "velocity_noise": (1e-2, {}),
    "sensor_delay": (0.008, {}),
    "seed": (1, {"velocity_noise": 1e-2}),
    "plant": ("realistic", {}),
    "rotor_inertia": (0.01, {}),
    "joint_friction": (0.2, {}),
    "joint_damping": (0.5, {}),
    "encoder_resolution": (1e-3, {}),
}
OTHERS = {
    "gui": True,  # It would open a window.
    "robot": "rpp",
    "tip": "forearm",
    "xacro_args": "a:=1",
    "hardware": True,
    **dict.fromkeys(("calibration", "scene", "srdf", "joint_limits", "record"), "some.file"),
    "tool": "some.file",
    "passive": ["elbow"],
    "controller": "lqr",
    "rate": 250,
    "lockstep": False,
    "target": [0.3, 0, 0.1],
    "demo": True,
    "rviz": True,
    "view": True,
    "view_port": 8123,
    "initial_positions": [0.1, 0.2],
    "duration": 12,
    "floor": -1,
    "namespace": "left",
    "command_timeout": 0.3,
    "state_timeout": 2,
    "safe_command": "zero",
    "use_sim_time": True,
    **dict.fromkeys(("joint_states_topic", "command_topic", "gripper_action"), "some/topic"),
    "hold_controller": "holder",
    "driver": "so101:no/such/port",
    "gripper_services": "hand/close, hand/open",
    "planning_scene_topic": "some/topic",
    "preset": "ur",
}
VALUES = {name: value for name, (value, _) in OPTIONS.items()} | OTHERS
LOG = str(ROOT / "test/released/run_1.csv")


class Still:
    """Position drives that are wherever they were last sent."""

    q = np.array([0.3, 0.6])

    def read(self):
        time.sleep(0.002)
        return time.monotonic(), self.q, None, None

    def write(self, command):
        self.q = command


def command(function, *first, **options):
    names = ("json", "csv", "plot", "gif", "out", "from", "live", "timeout", "command")
    options = Namespace(**dict.fromkeys(names) | options)
    return lambda **given: function([*first, *words(given)], options)


def words(given):
    return [f"{name}:={value}" for name, value in given.items()]


def simulated(**given):
    with Arm.simulated(**{"robot": "two_link", **given}) as found:
        loop = found._backend.station.loop  # A fault is simulated, as only that shows two settings.
        loop.driver.read = lambda patience: None
        for _ in range(400):
            loop.tick()


def driving(**given):
    given = {"robot": "two_link", "command_interface": "position", "state_timeout": 60, **given}
    if "driver" in given:  # Its argument has the setting's name, so only a file can give that.
        ways.DRIVING.require_obeyed(resolve(given), given)
    Arm.driving(driver=Still(), **given).close()


ENTRIES = {
    ways.SIMULATED: simulated,
    ways.DRIVING: driving,
    ways.SIMULATE: command(offline.simulate, "duration:=0.02"),
    ways.COMPARE: command(offline.compare, "duration:=0.02"),
    ways.INSPECT: command(offline.inspect),
    ways.REPORT: command(logs.report, LOG),
    ways.CALIBRATE: command(calibrate.calibrate, "duration:=10", "rate:=100", out="a.yaml"),
    ways.CALIBRATE_LOG: command(calibrate.calibrate, out="a.yaml", **{"from": LOG}),
    ways.OPEN: lambda **given: Arm.open(VALUES["driver"], "two_link", **given),
    ways.REPLAY: command(logs.replay, LOG),
    ways.CALIBRATE_LIVE: command(calibrate.calibrate, out="a.yaml", live=True),
    ways.CLIENT: command(online.stop, command="stop"),
    ways.PROBE: command(probe.probe),
    ways.REACH: lambda **given: launch_plan(given),
    ways.LAUNCH: lambda **given: launch_plan(given, simulated=False),
    ways.NODE: lambda **given: split_arguments("arm_controller", words(given)),
    ways.VIEWER: lambda **given: split_arguments("arm_viewer", words(given)),
}
each_way = partial(pytest.mark.parametrize, "way", ids=lambda way: way.name[:30])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_no_setting_and_no_way_is_left_out_of_these_tests():
    assert {*VALUES, "params_file"} == set(Settings.names()) and set(ENTRIES) == set(ways.WAYS)
    assert {*OPTIONS, "gui"} == {*ControlOptions.names(), *PlantOptions.names()}
    assert set(Settings.names()) == set().union(*(way.obeys for way in ways.WAYS))


@cache
def motion(text):
    """Return how an arm sets off for a point, or why it does not."""
    given = {"reference": "step", "initial_positions": [0.6, -1.2, -0.9], **yaml.safe_load(text)}
    try:
        with Arm.simulated(arm("three_link"), rate=250, **given) as found:
            found.follow(found.pose[:3, 3] + [0.05, 0, -0.1])
            found.wait(0.3)
            return found.q.tolist()
    except ArmControlError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_changes_how_the_arm_moves(name):
    value, others = OPTIONS[name]
    moved, plain = (motion(yaml.safe_dump(others | more)) for more in ({name: value}, {}))
    assert isinstance(moved, list) and moved != plain, moved


@each_way(ENTRIES)
def test_a_way_refuses_what_it_does_not_obey(way, tmp_path):
    if way is ways.REPLAY:
        pytest.importorskip("viser")
    for name in VALUES.keys() - way.obeys:
        with pytest.raises(ArmControlError, match=f"{name} has no effect on {re.escape(way.name)}"):
            ENTRIES[way](**{name: VALUES[name]})
    assert not list(tmp_path.iterdir())


@pytest.fixture
def asked(monkeypatch):
    """The settings that code asks for by name. Code that only checks or hands on does not count."""
    names, passive = set(), ("settings/kinds", "settings/sources", "settings/ways", "precompile")

    def spy(self, name):
        code = sys._getframe(1).f_code
        if name in code.co_names and not any(part in code.co_filename for part in passive):
            names.add(name)
        return object.__getattribute__(self, name)

    monkeypatch.setattr(Group, "__getattribute__", spy)
    return names


@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
@each_way(list(ENTRIES)[:7])
def test_a_way_with_no_ros_uses_all_that_it_takes(way, asked):
    ENTRIES[way]()
    if way is ways.REPORT:  # Only a bag has namespaces.
        pytest.importorskip("rosbags")
        command(logs.report, str(ROOT / "test/released/recording_1"))()
    wanted = way.obeys & {*RunOptions.names(), "kp", "payload", "gui"}
    assert wanted - asked == {"params_file"}  # It is read as the settings are put together.


@pytest.mark.parametrize("name", sorted(ways.REACH.obeys - {*OPTIONS, "params_file", "preset"}))
def test_the_nodes_have_code_for_all_else_that_a_launch_takes(name):
    """The tests of the nodes show what that code does."""
    places = ("ros/**/*.py", "runtime/loop.py", "loading.py", "geometry/**/*.py", "sim/*.py")
    sources = (path for place in places for path in (ROOT / "arm_control").glob(place))
    assert any(re.search(rf"(settings|options)\.{name}\b", path.read_text()) for path in sources)


@pytest.mark.parametrize("way", [ways.REACH, ways.LAUNCH], ids=["reach", "controller"])
@pytest.mark.parametrize("in_file", [False, True])
def test_a_launch_hands_each_setting_to_its_nodes(way, in_file, tmp_path):
    def stored(name, values):
        (tmp_path / name).write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        return str(tmp_path / name)

    pytest.importorskip("mcap")
    apart = {"params_file", "rviz", "view", "tip", "driver"}  # test/drivers/ launches a driver.
    given = {name: VALUES[name] for name in way.obeys - apart}
    del given["preset"], given["gripper_services"]  # Each would replace some of the others.
    given |= {"command_interface": "effort", "view": False, "rviz": False}
    nodes, _ = ENTRIES[way](**{"params_file": stored("a.yaml", given)} if in_file else given)
    meant = Settings.converted(given)
    for spec in (node for node in nodes if node.package == "arm_control"):
        file = stored("b.yaml", spec.parameters)
        argv = ["--ros-args", "-r", f"__ns:=/{spec.namespace}", "--params-file", file]
        got = dataclasses.asdict(split_arguments(spec.executable, argv)[0])
        used = ways.NODE_SETTINGS[spec.executable] & meant.keys()
        assert {name: got[name] for name in used} == {name: meant[name] for name in used}


@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
@pytest.mark.parametrize("name", VALUES)
def test_the_python_calls_take_only_their_own_options(name):
    robot, given = arm("three_link"), {name: VALUES[name]}
    law = OPTIONS.get(name, (0, {}))[1].get("controller", "osc")
    if name in ControlOptions.names():
        options = make_controller(law, robot, **given).options
        assert getattr(options, name) == Settings.converted(given)[name]
    elif name != "robot":
        with pytest.raises(ArmControlError, match=f"'{name}'"):
            make_controller(law, robot, **given)
    arguments = ("robot", "controller", "target", "duration", "scene", "floor")
    if name in RunOptions.names() and name not in arguments:
        with pytest.raises(ArmControlError, match=f"'{name}'"):
            simulate(robot, law, Target(joints=robot.home), 0.01, **given)


def test_an_option_of_a_controller_that_cannot_come_to_run_is_refused():
    with pytest.raises(ArmControlError, match="reach_time has no effect under osc"):
        ENTRIES[ways.SIMULATE](reach_time=2)
    assert ENTRIES[ways.SIMULATE](reach_time=2, controller="ilqr") == 0


@pytest.mark.parametrize("name", ["integral_gain", "lag_compensation", "reference"])
def test_an_option_that_servos_have_no_use_for_is_refused(name):
    with pytest.raises(ArmControlError, match=f"{name}.* needs torque drives"):
        make_controller("pd", arm("rpp"), command_interface="velocity", **{name: VALUES[name]})


def test_a_shared_file_may_describe_other_parts_but_ask_for_nothing_that_is_not_done(tmp_path):
    (path := tmp_path / "cell.yaml").write_text(
        "/**:\n  ros__parameters:\n    robot: rpp\n    rate: 125\n    command_topic: a/b\n"
    )
    with Arm.simulated(params_file=path) as found:
        assert found.robot.name == "rpp"
    with Arm.driving("two_link", Still(), params_file=path, command_interface="position") as found:
        assert found._backend.settings.rate == 125
    path.write_text(path.read_text() + "    duration: 3\n")
    with pytest.raises(ArmControlError, match=r"cell\.yaml: line 6: duration has no effect"):
        Arm.simulated(params_file=path)
    assert resolve({"params_file": path}, way=ways.INSPECT).robot == "rpp"
    (controller,) = launch_plan({"params_file": path}, usual={"robot": "panda"})[0][1:2]
    assert controller.parameters["robot"] == "rpp"
