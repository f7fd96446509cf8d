import pytest

from arm_control import ArmControlError
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import Settings, as_parameter

FILE = """# réglages
/**:
  ros__parameters:
    rate: 250
    kp: 1e2
    use_sim_time: true
arm_controller:
  ros__parameters:
    kp: 90
    target: [1, 0.5, 0]
    tip: é
rviz2:
  ros__parameters:
    other: 1
"""


def test_the_shipped_file_keeps_the_defaults():
    assert resolve({}) == Settings()


def test_integers_and_text_stand_for_floats():
    settings = resolve({"rate": "500", "target": "[1,0,0]", "kp": 100, "demo": "False"})
    assert (settings.rate, settings.target, settings.kp, settings.demo) == (
        500,
        (1, 0, 0),
        100,
        False,
    )
    assert {type(settings.rate), type(settings.kp), type(settings.target[0])} == {float}


def test_every_value_survives_being_a_ros_parameter():
    settings = resolve({"task_directions": [[1, 0, 1], [0, 1, 0]], "axes": "[z, x]"})
    assert (
        resolve({name: as_parameter(getattr(settings, name)) for name in Settings.names()})
        == settings
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_parameter_files_layer_however_they_were_saved(tmp_path, encoding, newline):
    path = tmp_path / "mes réglages.YAML"
    path.write_bytes(("\n" + FILE).replace("\n", newline).encode(encoding))
    settings = resolve({"params_file": path, "rate": 100})
    assert (settings.rate, settings.kp, settings.target, settings.tip) == (
        100,
        90,
        (1, 0.5, 0),
        "é",
    )


def test_sections_apply_by_namespace(tmp_path):
    path = tmp_path / "two.yaml"
    path.write_text(
        "/a/*:\n ros__parameters: {kp: 1}\nb:\n arm_controller:\n  ros__parameters: {kp: 2}"
    )
    assert [resolve({"params_file": path, "namespace": name}).kp for name in "ab"] == [1, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kp: 1", "no section"),
        ("rviz2:\n ros__parameters: {a: 1}", "no section for these nodes"),
        ("/**:\n ros__parameters: {kpp: 1}", "unknown setting 'kpp'"),
        ("/**:\n ros__parameters:\n  kp: 1,5", "decimals with a point"),
        ("/**:\n ros__parameters:\n  kp: 1\n  kp: 2", "line 4 repeats 'kp'"),
        ("/**:\n\tros__parameters: {}", "not valid YAML.*line 2"),
        (FILE + "arm_simulator:\n ros__parameters: {kp: 5}", "disagree on kp"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "more than",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_bad_parameter_files(tmp_path, text, cause):
    (tmp_path / "bad.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(ArmControlError, match=cause):
        resolve({"params_file": tmp_path / "bad.yaml"})


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("ratee", 1, "did you mean 'rate'.*valid: .*lockstep"),
        ("controller", "pid", "valid: pd, osc, lqr, ilqr"),
        ("reference", "soft", "valid: step, smooth, attractor, neural"),
        ("rate", "nan", "rate must be"),
        ("kp", True, "kp must be"),
        ("target", "[1, 2]", "three finite numbers"),
        ("task_directions", [[0, 0, 0]], "span nothing"),
        ("task_directions", "[[1, 0], [0, 1], [1, 1]]", r"\[x, y, z\] directions"),
        ("namespace", "left arm", "ROS name"),
    ],
)
def test_bad_values(name, value, cause):
    with pytest.raises(ArmControlError, match=cause):
        resolve({name: value})


def test_node_arguments_are_split_from_those_of_ros(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/a/arm_controller:\n ros__parameters:\n  posture: !!python/tuple [1, 0.5]"
    )
    ros = ["-r", "__ns:=/a", "-p", "use_sim_time:=true"]
    ours = [
        "-p",
        "target:=[0.3,0,0.2]",
        "-p",
        "tip:='x y'",
        "--params-file",
        str(tmp_path / "p.yaml"),
    ]
    settings, rest = split_arguments("arm_controller", ["kp:=9", "--ros-args", *ours, *ros])
    assert rest == ["--ros-args", *ros]
    assert (settings.kp, settings.target, settings.tip, settings.posture) == (
        9,
        (0.3, 0, 0.2),
        "x y",
        (1, 0.5),
    )


@pytest.mark.parametrize(
    "data",
    [
        b"/**:\n  ROS__Parameters:\n    Controller: PD\n    KP: 90\n    reference: Step",
        "/**:\n\xa0\xa0ros__parameters:\n\xa0 \xa0 controller:\xa0pd\n    kp:\t90".encode(),
        "/**:  # 制御、表…\n  ros__parameters:\n    controller: pd\n    kp: 90".encode("shift_jis"),
        "# настройки\n/**:\n  ros__parameters: {controller: pd, kp: 90}".encode("cp866"),
    ],
    ids=["case", "spaces", "shift-jis", "cyrillic"],
)
def test_case_spacing_and_code_pages_change_nothing(tmp_path, data):
    (tmp_path / "a.yaml").write_bytes(data)
    settings = resolve({"params_file": tmp_path / "a.yaml"})
    assert settings.changed({"params_file": ""}) == resolve({"controller": "pd", "kp": 90})


@pytest.mark.parametrize("name", ["max_acceleration", "max_jerk", "effort_rate_limit"])
@pytest.mark.parametrize("value", [0, "0", [5, 0], -1])
def test_a_limit_that_would_allow_no_motion_is_refused(name, value):
    with pytest.raises(ArmControlError, match=f"{name} must be a positive number"):
        resolve({name: value})
