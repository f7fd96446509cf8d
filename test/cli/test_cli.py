import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support import ROOT, arm, command, text_of

from arm_control.control.status import Status
from arm_control.report.metrics import measure
from arm_control.sim.run import Run
from benchmarks.arms import source


def test_simulate_writes_everything_and_keeps_names_as_text(tmp_path):
    name = '=cmd(),"$\\x$"'
    (tmp_path / "a.urdf").write_text(text_of("rpp").replace('"plunge"', f"'{name}'"))
    outputs = "--json", "--csv", "a.csv", "--plot", "a.png", "--gif", "a.gif"
    result = command(
        "simulate", "robot:=a.urdf", *outputs, "target:=[0.5,0,0.4]", "duration:=1", cwd=tmp_path
    )
    summary = json.loads(result.stdout)
    assert summary["state"] == "reached" and summary["straightness"] > 0.99 and not result.stderr
    with (tmp_path / "a.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header[:4] == ["t [s]", "q_turret [rad]", "q_extend [m]", f"q_{name} [m]"]
    assert len(rows) == 500 and list(map(float, rows[-1][-3:])) == pytest.approx(
        [0.5, 0, 0.4], abs=1e-3
    )
    with Image.open(tmp_path / "a.png") as plot, Image.open(tmp_path / "a.gif") as animation:
        assert plot.width == 1000 and animation.n_frames > 5
    assert len(list(tmp_path.iterdir())) == 4


def test_a_gif_of_a_robot_with_a_broken_mesh(tmp_path):
    (tmp_path / "tip.obj").write_text("nonsense")
    text = text_of("two_link").replace('<sphere radius="0.022"/>', '<mesh filename="tip.obj"/>')
    (tmp_path / "a.urdf").write_text(text)
    assert (
        command(
            "simulate", "robot:=a.urdf", "duration:=0.1", "--gif", "a.gif", cwd=tmp_path
        ).returncode
        == 0
    )
    with Image.open(tmp_path / "a.gif") as animation:
        assert np.array(animation.convert("L")).std() > 10


def test_metrics_of_a_known_path():
    robot = arm("two_link")
    tip = np.array([[0, 0, 0], [0.6, 0, 0], [1.2, 0, 0], [1, 0, 0], [1, 0, 0]])
    q, u = np.tile(robot.home, (5, 1)), np.tile([3.0, -4.0], (5, 1))
    metrics = measure(Run(robot, np.arange(5) * 0.1, q, 0 * q, u, tip, Status()), tip[-1])
    found = (
        metrics.settling_time,
        metrics.overshoot,
        metrics.straightness,
        metrics.effort,
        metrics.peak_torque,
    )
    assert found == pytest.approx((0.3, 0.2, 1 / 1.4, 12.5, 4))


def test_compare_includes_a_controller_of_ones_own(tmp_path):
    shutil.copy(ROOT / "examples/sliding_mode.py", tmp_path)
    own = "sliding_mode:SlidingMode"
    result = command(
        "compare", f"controller:={own}", "duration:=1.2", "--json", "--plot", "c.svg", cwd=tmp_path
    )
    report = json.loads(result.stdout)
    figures = report["controllers"]
    assert list(figures) == ["pd", "osc", "lqr", "ilqr", "mpc", own]
    assert len(report["targets"]) == 8
    assert all(metrics["final_error"] < 1e-3 for metrics in figures.values())
    assert max(figures, key=lambda name: figures[name]["straightness"]) == "osc"
    assert min(figures, key=lambda name: figures[name]["peak_torque"]) == "ilqr"
    assert (tmp_path / "c.svg").stat().st_size and not result.stderr


def test_inspect():
    path, tip = source("panda")
    report = json.loads(command("inspect", f"robot:={path}", f"tip:={tip}", "--json").stdout)
    assert len(report["joints"]) == 7 and "panda_finger_joint1" in report["held_joints"]
    assert "continuous" in (text := command("inspect").stdout) and "0.58 m" in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fly", "invalid choice"),
        ("simulate --jsn", "no option --jsn"),
        ("simulate rate=5", "expected name:=value"),
        ("simulate controller:=pid", "pd, osc, lqr, ilqr"),
        ("simulate --plot nowhere/a.png duration:=1e4", "cannot write"),
        ("simulate --plot a.doc", "must end in"),
        ("simulate --gif .", "is a folder"),
        ("simulate --csv old.csv --gif old.csv", "same path"),
        ("simulate --csv old.csv initial_positions:=[1]", "initial_positions"),
        ("target 1 2", "three finite numbers"),
    ],
)
def test_bad_input_is_one_line_and_leaves_files_alone(tmp_path, words, cause):
    (tmp_path / "old.csv").write_text("kept")
    result = command(*words.split(), cwd=tmp_path)
    assert result.returncode == 2 and cause in result.stderr and result.stderr.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [("import arm_control.cli.main", "numpy"), ("from arm_control import *", "rclpy")],
)
def test_imports_stay_light(code, unwanted):
    check = f"{code}; import sys; sys.exit({unwanted!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=60).returncode == 0


def test_an_old_coverage_beside_numba_does_no_harm(tmp_path):
    for name, text in {
        "coverage/__init__.py": "",
        "coverage-7.4.4.dist-info/METADATA": "Name: coverage\nVersion: 7.4.4",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    assert "continuous" in command("inspect", cwd=tmp_path).stdout
