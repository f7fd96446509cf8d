"""Outputs keep what they must not replace, and say only what is so."""

import json
import shutil
from argparse import Namespace

import numpy as np
import pytest
from support import ROOT, arm

from arm_control import ArmControlError, Target, simulate
from arm_control.cli import calibrate, logs, offline
from arm_control.cli.outputs import drafts
from arm_control.loading import robot_from
from arm_control.model.calibration.file import Calibration, read_calibration
from arm_control.report.logs.recording import Timeline
from arm_control.report.tables import point_text
from arm_control.report.tasks import episodes
from arm_control.settings.vocabulary import Settings

ARMS = ("three_link", "rpp")


def options(**given):
    names = ("json", "csv", "plot", "gif", "out", "from", "live")
    return Namespace(**dict.fromkeys(names) | given)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ARMS)
@pytest.mark.parametrize("option", ["csv", "gif", "out"])
def test_an_output_replaces_no_input_by_any_name_nor_a_file_of_another_kind(tmp_path, name, option):
    urdf = shutil.copy(ROOT / f"urdf/{name}.urdf", tmp_path / "arm.urdf")
    (tmp_path / f"link.{option}").symlink_to(urdf)
    (tmp_path / f"twin.{option}").hardlink_to(urdf)
    (tmp_path / "cell.yaml").write_text("/**:\n  ros__parameters: {robot: arm.urdf}\n")
    (tmp_path / "mesh.stl").write_text("solid")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = calibrate.calibrate if option == "out" else offline.simulate
    for path in before:
        with pytest.raises(ArmControlError, match="is not a" if "stl" in path.name else "an input"):
            command(["params_file:=cell.yaml"], options(**{option: path.name}))
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_an_output_replaces_an_empty_file_or_one_of_its_kind(tmp_path):
    for name, old in (("a.csv", "1,2"), ("a.dat", "t [s],q"), ("empty", "")):
        (tmp_path / name).write_text(old)
        with drafts({"csv": name}) as paths:
            paths["csv"].write_text("new")
        assert (tmp_path / name).read_text() == "new"


@pytest.mark.parametrize("name", ARMS)
def test_a_simulated_calibration_replaces_no_measured_one_and_drives_no_real_arm(tmp_path, name):
    robot, words = arm(name), [f"robot:={name}", "duration:=10", "rate:=200"]
    plain, real = Calibration.of(robot, robot.bodies), Settings(robot=name, hardware=True)
    for source in ("hardware", "log", "unknown"):
        Calibration(plain.robot, plain.joints, plain.links, source=source).save("a.yaml")
        with pytest.raises(ArmControlError, match=f"its source is {source}"):
            calibrate.calibrate(words, options(out="a.yaml"))
        assert read_calibration(tmp_path / "a.yaml").source == source
        assert robot_from(real.changed({"calibration": "a.yaml"})).n == robot.n
    Calibration(plain.robot, plain.joints, plain.links, source="simulation").save("a.yaml")
    calibrate.calibrate(words, options(out="a.yaml"))
    fitted = read_calibration(tmp_path / "a.yaml")
    assert fitted.source == "simulation" and fitted.joints != plain.joints
    with pytest.raises(ArmControlError, match="of a simulated arm"):
        robot_from(real.changed({"calibration": "a.yaml"}))


def test_the_csv_of_a_simulation_is_no_measurement(tmp_path):
    old = shutil.copy(ROOT / "test/released/calibration_1.yaml", tmp_path)
    offline.simulate(["duration:=0.2"], options(csv="run.csv"))
    with pytest.raises(ArmControlError, match="its source is unknown"):
        calibrate.calibrate([], options(out=old, **{"from": "run.csv"}))


def test_a_report_weighs_uneven_rows_and_makes_no_efforts_up(tmp_path, capsys):
    t = np.concatenate([np.arange(0, 1, 0.001), np.arange(1, 2.01, 0.02)])
    rows = np.column_stack([t, t, t, 3 * (t < 1), 0 * t])
    for columns, effort in ((5, pytest.approx(9, rel=0.01)), (3, None)):
        headings = ",".join(["time", "q1", "q2", "tau1", "tau2"][:columns])
        np.savetxt("a.csv", rows[:, :columns], delimiter=",", header=headings)
        logs.report(["a.csv"], options(json=True, plot="a.png"))
        assert json.loads(capsys.readouterr().out)["effort"] == effort


def test_calibrations_of_both_versions_open_whole():
    first, second = (read_calibration(ROOT / f"test/released/calibration_{k}.yaml") for k in (1, 2))
    assert (first.source, second.source) == ("unknown", "simulation")
    assert (first.joints, first.links) == (second.joints, second.links)
    assert first.joints["elbow"]["coulomb_friction"] == 0.5970429


@pytest.mark.parametrize("name", ARMS)
def test_every_number_is_printed(name, capsys):
    offline.inspect([f"robot:={name}"], options())
    line = next(x for x in capsys.readouterr().out.splitlines() if "quaternion" in x)
    assert np.linalg.norm(json.loads(line[line.index("[") :])) == pytest.approx(1, abs=2e-3)
    assert json.loads(point_text(range(7))) == list(range(7))


@pytest.mark.parametrize("name", ARMS)
def test_a_report_names_the_controller_that_ran_each_task(name, capsys):
    robot, statuses = arm(name), Timeline({})
    run = simulate(robot, "pd", Target(joints=robot.home), 0.7)
    reports = [(1, "pd", ""), (1, "pd", "reached"), (1, "osc", "reached"), (2, "osc", "")]
    for k, (task, law, outcome) in enumerate([*reports, (2, "lqr", "reached")], 1):
        statuses.times.append(k / 10)
        statuses.values.append(
            {"task": str(task), "controller": law, "outcome": outcome, "target": f"{task} 0 0"}
        )
    tasks = episodes(statuses, run.t, [])
    offline.present(run, run.tip[-1], "lqr", {}, True, tasks)
    rows = json.loads(capsys.readouterr().out)["tasks"]
    assert [row["controller"] for row in rows] == ["pd", "osc and lqr"]
    offline.present(run, run.tip[-1], "lqr", {}, False, tasks)
    title, _, _, first, _ = capsys.readouterr().out.splitlines()
    assert title.endswith("under pd and osc and lqr") and "pd" in first.split()
