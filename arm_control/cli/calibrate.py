"""The ``arm_control calibrate`` command, which gets a log, fits a model to it and saves that."""

import sys
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from arm_control.cli.logs import open_log
from arm_control.cli.outputs import drafts, inputs_of
from arm_control.control.registry import controller_from
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.files import scene_from, start_from
from arm_control.loading import robot_from
from arm_control.model.calibration.file import HARDWARE, LOG, SIMULATION, read_calibration
from arm_control.model.calibration.fit import identify
from arm_control.model.robot import Robot
from arm_control.planning.excitation import DURATION, Motion, exciting_motion
from arm_control.planning.trajectory import Trajectory
from arm_control.report.fit import fit_figure, fit_text
from arm_control.report.logs.log import Log
from arm_control.report.logs.recording import Recording
from arm_control.report.tables import aligned, is_run_csv, printable
from arm_control.settings import ways
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.vocabulary import Settings

# The shortest and the longest excitation motion that may be asked for, in s.
_SHORTEST = 10.0
_LONGEST = 600.0


def calibrate(words: list[str], options: Namespace) -> int:
    """Fit a calibration to a log, or to a motion of the running arm or of a simulated one."""
    given = parse_assignments(words)
    source = getattr(options, "from")
    if source:
        way = ways.CALIBRATE_LOG
    elif options.live:
        way = ways.CALIBRATE_LIVE
    else:
        way = ways.CALIBRATE
    # A simulated arm is moved by the PD controller, so that controller's options are obeyed.
    usual = {"controller": "pd"}
    settings = resolve(given, usual=usual, way=way)
    if not options.out:
        raise ArmControlError("give --out FILE, for the calibration")
    if source and options.live:
        raise ArmControlError("give --from or --live, not both")
    if settings.duration and not _SHORTEST <= settings.duration <= _LONGEST:
        raise ArmControlError(f"duration must be from {_SHORTEST:g} to {_LONGEST:g} s here")
    inputs = [*inputs_of(settings), source or ""]
    out = Path(options.out).expanduser()

    def agreed_motion(robot: Robot, start: np.ndarray, running: Settings) -> Trajectory:
        _protect_measured(out, _origin_of_arm(running.hardware))
        return _agreed_motion(robot, start, running)

    with drafts({"out": options.out, "plot": options.plot}, inputs) as paths:
        if source:
            recording = open_log(source, settings, given)
            robot = recording.robot
            log = recording.log
            origin = _origin_of_log(Path(source).expanduser(), recording)
            _protect_measured(out, origin)
            if recording.settings.get("drives_add_gravity"):
                settings = settings.changed({"drives_add_gravity": True})
        elif options.live:
            from arm_control.cli.online import prepare_ros

            prepare_ros()
            from arm_control.ros.clients.calibration import record_live

            robot, settings, log = record_live(settings, agreed_motion, _progress_bar("Moving"))
            origin = _origin_of_arm(settings.hardware)
        else:
            origin = SIMULATION
            _protect_measured(out, origin)
            robot = robot_from(settings)
            log = _simulated_log(robot, settings)
        if log.effort is None:
            raise ArmControlError(
                "the log has no efforts that were measured at the joints; if it has, head them as "
                f"'{robot.joint_names[0]} effort'"
            )
        fit = identify(
            robot,
            log.t,
            log.q,
            log.effort,
            log.dq,
            drives_add_gravity=settings.drives_add_gravity,
            progress=_progress_bar("Fitting"),
        )
        replace(fit, source=origin).save(paths["out"])
        if "plot" in paths:
            fit_figure(robot, fit).savefig(paths["plot"])
    print(fit_text(robot, fit))
    note = ""
    if origin == SIMULATION:
        note = "It is of a simulated arm, so a real one will refuse it. "
    print(f"\nSaved. {note}Use it with calibration:={printable(options.out)}")
    return 0


def _origin_of_arm(hardware: bool) -> str:
    return HARDWARE if hardware else SIMULATION


def _origin_of_log(path: Path, recording: Recording) -> str:
    """Return where a log came from. A log that is not our own is taken to be measured."""
    if "hardware" in recording.settings:
        return _origin_of_arm(recording.settings["hardware"])
    return SIMULATION if is_run_csv(path) else LOG


def _protect_measured(out: Path, origin: str) -> None:
    """Refuse to overwrite a calibration that may have been measured with a simulated one."""
    taken = out.is_file() and out.stat().st_size
    if origin != SIMULATION or not taken:
        return
    old = read_calibration(out).source
    if old != SIMULATION:
        raise ArmControlError(
            f"--out: {out} may have been measured (its source is {old}), and this calibration "
            "would be of a simulated arm. Give another file; or, for a real arm, --from a log or "
            "--live with a controller that has hardware:=true"
        )


def _progress_bar(title: str) -> "partial[tqdm]":
    return partial(
        tqdm, desc=title, leave=False, disable=None, bar_format="{l_bar}{bar}| {remaining}"
    )


def _motion(robot: Robot, start: np.ndarray, settings: Settings) -> Motion:
    return exciting_motion(robot, start, settings.duration or DURATION, scene_from(settings, robot))


def _simulated_log(robot: Robot, settings: Settings) -> Log:
    """Run the excitation motion in simulation, and return the log that the sensors gave."""
    from arm_control.runtime.simulation import simulate_settings

    motion = _motion(robot, start_from(settings, robot), settings)
    settings = settings.changed({"controller": "pd", "adapt": True, "duration": motion.t[-1]})
    controller = controller_from(settings, robot)
    run = simulate_settings(
        robot, controller, Trajectory(*motion), settings, progress=_progress_bar("Moving")
    )
    assert run.measured is not None
    return Log(run.t, run.measured[:, 0], run.u, run.measured[:, 1])


def _agreed_motion(robot: Robot, start: np.ndarray, settings: Settings) -> Trajectory:
    """Describe the excitation motion on the terminal, and return it if the user confirms it."""
    motion = _motion(robot, start, settings)
    spans = zip(robot.joint_names, motion.q.T, np.abs(motion.dq).max(axis=0), strict=True)
    rows = [[name, f"{q.min():.2f}", f"{q.max():.2f}", f"{speed:.2f}"] for name, q, speed in spans]
    print(
        f"{printable(robot.name)} will move every joint for {motion.t[-1]:g} s, starting slowly "
        "and ending where it is now, with adapt on.",
        aligned([["Joint", "From", "To", "Fastest"], *rows]),
        "Clear the space around it, and keep the emergency stop at hand. Ctrl-C stops it.",
        "Move the arm? [y/N] ",
        sep="\n\n",
        end="",
        flush=True,
    )
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ArmControlError("not confirmed; the arm was not moved")
    return Trajectory(*motion)
