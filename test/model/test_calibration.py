import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, arm, command, from_text, random_state, text_of

from arm_control import (
    ArmControlError,
    ArmControlWarning,
    Trajectory,
    identify,
    load_robot,
    make_controller,
    simulate,
)
from arm_control.model.calibration.parameters import Parameters
from arm_control.model.calibration.samples import Samples
from arm_control.planning.excitation import exciting_motion
from arm_control.report.logs.table import read_table

DRIVES = {"rotor_inertia": [0.3, 0.1], "joint_friction": [1.5, 0.5], "joint_damping": [0.8, 0.3]}
STORED = ROOT / "test/released/calibration_1.yaml"


@pytest.fixture(scope="module")
def log():
    robot = arm("two_link")
    motion = Trajectory(*exciting_motion(robot, robot.home, 12))
    run = simulate(robot, "pd", motion, 12, adapt=True, payload=0.3, **DRIVES)
    return run.t[::2], run.q[::2], run.u[::2], run.dq[::2]


def drives_of(fit):
    keys = "rotor_inertia", "coulomb_friction", "viscous_friction"
    return np.array([[joint[key] for joint in fit.joints.values()] for key in keys])


@pytest.mark.parametrize("name", ["rpp", "panda", ROOT / "test/robots/palletiser.urdf"])
def test_the_regressor_gives_inverse_dynamics(name):
    robot = arm(name) if isinstance(name, str) else load_robot(name)
    parameters, state = Parameters(robot), random_state(robot)
    rows = [x[None] for x in (*state, 0 * state[0], 0 * state[0], 0 * state[0])]
    Y = parameters.regressor(Samples(np.zeros(1), *rows))
    assert_allclose(Y[0] @ parameters.given, robot.inverse_dynamics(*state), atol=1e-10)


def test_a_fit_finds_the_drives_and_survives_its_file(log, tmp_path):
    (fit := identify(arm("two_link"), *log)).save(tmp_path / "arm.yaml")
    assert_allclose(drives_of(fit)[1:], list(DRIVES.values())[1:], rtol=0.15)
    assert (fit.errors[2] < fit.errors[1] / 8).all() and "inertia of every link" in fit.undetermined
    robot, true = load_robot(calibration=tmp_path / "arm.yaml"), arm("two_link").loaded(0.3)
    q, dq, ddq = robot.home, np.array([0.5, -0.5]), np.array([2.0, 1.0])
    assert_allclose(robot.mass_matrix(q), true.mass_matrix(q) + np.diag([0.3, 0.1]), atol=0.02)
    extra = np.array([0.3, 0.1]) * ddq + np.array([1.5, -0.5]) + np.array([0.8, 0.3]) * dq
    assert_allclose(
        robot.drive_effort(q, dq, ddq), true.inverse_dynamics(q, dq, ddq) + extra, atol=0.1
    )


@pytest.mark.parametrize("name", ["franka", "ur5", "so101"])
def test_a_calibration_of_mujoco_brings_a_plain_controller_within_a_millimetre(name):
    pytest.importorskip("mujoco")
    from benchmarks.drives import calibrate, reach

    arm(name)
    outcome = reach(name, make_controller("osc", calibrate(name, 15)))
    assert outcome.millimetres < 1 and outcome.degrees < 0.3, outcome


@pytest.mark.parametrize("name", ["rpp", "ur5", "panda"])
def test_the_motion_starts_slowly_and_keeps_to_the_limits(name):
    robot = arm(name)
    start = (
        np.where(np.isfinite(robot.upper), robot.upper - 0.01, 0) if name == "rpp" else robot.home
    )
    t, q, dq, _ = exciting_motion(robot, start)
    assert (
        (q >= robot.lower).all()
        and (q <= robot.upper).all()
        and (np.abs(dq) < 0.6 * robot.speed_limit).all()
    )
    assert (
        np.abs(dq[t < 1]).max() < 0.05
        and np.allclose(q[[0, -1]], start)
        and np.ptp(q, axis=0).min() > 0.2
    )


def table(log, header, order=slice(None), delimiter=",", number="{:.7f}".format):
    rows = np.column_stack(log)[:, order]
    return "\n".join([header, *(delimiter.join(map(number, row)) for row in rows)]) + "\n"


PLAIN = "time,shoulder position,elbow position,shoulder effort,elbow effort"
FORMS = {
    "spreadsheet": lambda log: (
        "Bench test, May\n\n"
        + table(
            log[:3],
            PLAIN.upper().replace(",", ";"),
            delimiter=";",
            number=lambda x: f"{x:.7f}".replace(".", ","),
        )
    ),
    "reordered": lambda log: table(
        log[:3], "tau_2\tq2\tTime (s)\ttau_1\tq1", [4, 2, 0, 3, 1], "\t"
    ),
    "units": lambda log: table(
        (log[0] * 1e3, np.degrees(log[1]), log[2]),
        "t [ms],q_shoulder [deg],q_elbow [deg],u_shoulder [N m],u_elbow [N m]",
    ),
    "rostopic": lambda log: table(
        (1.7e18 + log[0] * 1e9, *log[1:]),
        "%time,"
        + ",".join(f"field.{k}{i}" for k in ("position", "effort", "velocity") for i in "01"),
    ),
    "uneven": lambda log: table(
        [x[np.sort(np.random.default_rng(0).integers(0, 3000, 4000))] for x in log[:3]], PLAIN
    ),
    "gaps": lambda log: (
        table([np.delete(x, np.s_[1200:1400], 0) for x in log[:3]], PLAIN) + "12.1,0.3"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*rows with missing")
def test_logs_as_people_save_them(log, tmp_path, form):
    (tmp_path / "log.csv").write_text(FORMS[form](log), encoding="utf-16")
    robot = arm("two_link")
    fit = identify(robot, *read_table(tmp_path / "log.csv", robot))
    assert_allclose(drives_of(fit)[1:], drives_of(identify(robot, *log))[1:], rtol=0.06)


def test_a_run_csv_of_version_1_is_a_log():
    log = read_table(ROOT / "test/released/run_1.csv", arm("two_link"))
    assert log.q.shape == log.effort.shape == log.dq.shape == (10, 2) and log.t[-1] == 0.018


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda log: table([log[0], 0 * log[1], log[2]], PLAIN), "too little motion"),
        (lambda log: table(log[:2], PLAIN[:37]), "no efforts"),
        (
            lambda log: table(log[:3], PLAIN.replace("elbow effort", "x")),
            "no effort column for joint 'elbow'",
        ),
        (
            lambda log: table(log[:3], PLAIN) + "13,1,1,oops,1",
            "line 3002, column 'shoulder effort'",
        ),
        (lambda log: table(log[:3], PLAIN).replace(".", ","), "semicolons"),
        (lambda log: table([log[0] * 1e3, *log[1:3]], PLAIN), "times in seconds"),
        (
            lambda log: table([*log[:2], np.random.default_rng(0).normal(size=(3000, 2))], PLAIN),
            "no model",
        ),
    ],
)
def test_a_failed_fit_names_the_cause_and_keeps_the_old_file(log, tmp_path, make, cause):
    (tmp_path / "log.csv").write_text(make(log))
    (tmp_path / "arm.yaml").write_text(
        old := (ROOT / "test/released/calibration_2.yaml").read_text()
    )
    result = command("calibrate", "--from", "log.csv", "--out", "arm.yaml", cwd=tmp_path)
    assert result.returncode == 2 and cause in result.stderr, result.stderr
    assert (tmp_path / "arm.yaml").read_text() == old


def test_a_joint_that_stood_still_is_named():
    robot, t = arm("two_link"), np.arange(0, 8, 0.005)
    q, dq, ddq = (np.c_[x, 0 * t] for x in (np.sin(2 * t), 2 * np.cos(2 * t), -4 * np.sin(2 * t)))
    with pytest.warns(ArmControlWarning, match="too little motion.*elbow"):
        fit = identify(robot, t, q, list(map(robot.inverse_dynamics, q, dq, ddq)))
    assert "viscous_friction of elbow" in fit.undetermined


def test_the_command_moves_the_simulated_arm_and_its_file_cures_a_stall(tmp_path):
    plant = "plant:=realistic", "payload:=0.5", "robot:=three_link"
    result = command(
        "calibrate", *plant, "duration:=12", "--out", "a.yaml", "--plot", "a.png", cwd=tmp_path
    )
    assert "left out of the fit" in result.stdout and (tmp_path / "a.png").exists(), result.stderr
    assert ": stalled" in command("simulate", *plant, "duration:=4").stdout
    assert ": reached" in command("simulate", *plant, "calibration:=a.yaml", cwd=tmp_path).stdout


def test_a_file_of_version_1():
    robot = load_robot(calibration=STORED)
    assert_allclose(robot.bodies["friction"][:2], [1.35, 0.6], rtol=0.05)
    assert simulate(robot, "osc", [0.4, 0, 0]).status.state == "reached"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("calibration_version: 1", "calibration_version: 3", "version is 3, newer"),
        ("robot: two_link", "robot: ur5", "another robot, 'ur5'"),
        ("  elbow:", "  knee:", "another robot or tip"),
        (r"length: 0\.31", "length: 0.4", "another robot of the same name"),
        (r"rotor_inertia: [^,]+", "rotor_inertia: -1", "'shoulder': rotor_inertia must be"),
        (r"coulomb_friction: [^,]+", "coulomb_friction: 99", "more than its effort limit"),
        (r"mass: .*", "mass: .nan", "mass must be"),
        (r"inertia: \[[^,]+", "inertia: [9", "inertia is impossible"),
        (r"(?s)links:.*", "", "links missing"),
        (r"(?s).*", "kp: 1", "not a calibration"),
    ],
)
def test_bad_files_are_refused(tmp_path, old, new, cause):
    (tmp_path / "a.yaml").write_text(re.sub(old, new, STORED.read_text(), count=1))
    with pytest.raises(ArmControlError, match=f"a.yaml.*{cause}"):
        load_robot(calibration=tmp_path / "a.yaml")


def test_names_stay_text_in_the_file(tmp_path):
    robot = from_text(tmp_path, text_of("two_link").replace('"elbow"', '"é: [no] #"'))
    make_controller("pd", robot).calibration().save(tmp_path / "a.yaml")
    again = load_robot(tmp_path / "arm.urdf", calibration=tmp_path / "a.yaml")
    assert_allclose(again.mass_matrix([1, 1]), robot.mass_matrix([1, 1]), atol=1e-6)
