"""``arm_control calibrate``: get a log, fit it, and save the result."""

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

_SHORTEST, _LONGEST = 10.0, 600.0  # s of motion


def calibrate(words: list[str], options: Namespace) -> int:
    """Fit a log, or move an arm and fit that."""
    given, source = parse_assignments(words), getattr(options, "from")
    way = ways.CALIBRATE_LOG if source else ways.CALIBRATE_LIVE if options.live else ways.CALIBRATE
    usual = {"controller": "pd"}  # A simulated arm runs under it, so its options are obeyed.
    settings = resolve(given, usual=usual, way=way)
    if not options.out:
        raise ArmControlError("give --out FILE, for the calibration")
    if source and options.live:
        raise ArmControlError("give --from or --live, not both")
    if settings.duration and not _SHORTEST <= settings.duration <= _LONGEST:
        raise ArmControlError(f"duration must be from {_SHORTEST:g} to {_LONGEST:g} s here")
    inputs, out = [*inputs_of(settings), source or ""], Path(options.out).expanduser()

    def agreed_motion(robot: Robot, start: np.ndarray, running: Settings) -> Trajectory:
        _keep_measured(out, _origin_of_arm(running.hardware))
        return _agreed_motion(robot, start, running)

    with drafts({"out": options.out, "plot": options.plot}, inputs) as paths:
        if source:
            recording = open_log(source, settings, given)
            robot, log = recording.robot, recording.log
            _keep_measured(out, origin := _origin_of_log(Path(source).expanduser(), recording))
            if recording.settings.get("drives_add_gravity"):
                settings = settings.changed({"drives_add_gravity": True})
        elif options.live:
            from arm_control.cli.online import prepare_ros

            prepare_ros()
            from arm_control.ros.clients.calibration import record_live

            robot, settings, log = record_live(settings, agreed_motion, _bar("Moving"))
            origin = _origin_of_arm(settings.hardware)
        else:
            _keep_measured(out, origin := SIMULATION)
            robot = robot_from(settings)
            log = _simulated(robot, settings)
        if log.effort is None:
            raise ArmControlError(
                "the log has no efforts that were measured at the joints; if it has, head them as "
                f"'{robot.joint_names[0]} effort'"
            )
        fit = identify(
            robot, log.t, log.q, log.effort, log.dq,
            drives_add_gravity=settings.drives_add_gravity, progress=_bar("Fitting"),
        )  # fmt: skip
        replace(fit, source=origin).save(paths["out"])
        if "plot" in paths:
            fit_figure(robot, fit).savefig(paths["plot"])
    print(fit_text(robot, fit))
    note = "It is of a simulated arm, so a real one will refuse it. " * (origin == SIMULATION)
    print(f"\nSaved. {note}Use it with calibration:={printable(options.out)}")
    return 0


def _origin_of_arm(hardware: bool) -> str:
    return HARDWARE if hardware else SIMULATION


def _origin_of_log(path: Path, recording: Recording) -> str:
    """Our own recordings and CSVs tell what they are of. Any other log is taken as measured."""
    if "hardware" in recording.settings:
        return _origin_of_arm(recording.settings["hardware"])
    return SIMULATION if is_run_csv(path) else LOG


def _keep_measured(out: Path, origin: str) -> None:
    """Refuse to put a simulated calibration in the place of one that may have been measured."""
    taken = out.is_file() and out.stat().st_size
    if origin == SIMULATION and taken and (old := read_calibration(out).source) != SIMULATION:
        raise ArmControlError(
            f"--out: {out} may have been measured (its source is {old}), and this calibration "
            "would be of a simulated arm. Give another file; or, for a real arm, --from a log or "
            "--live with a controller that has hardware:=true"
        )


def _bar(title: str) -> "partial[tqdm]":
    return partial(
        tqdm, desc=title, leave=False, disable=None, bar_format="{l_bar}{bar}| {remaining}"
    )


def _motion(robot: Robot, start: np.ndarray, settings: Settings) -> Motion:
    return exciting_motion(robot, start, settings.duration or DURATION, scene_from(settings, robot))


def _simulated(robot: Robot, settings: Settings) -> Log:
    from arm_control.runtime.simulation import simulate_settings

    motion = _motion(robot, start_from(settings, robot), settings)
    settings = settings.changed({"controller": "pd", "adapt": True, "duration": motion.t[-1]})
    controller = controller_from(settings, robot)
    run = simulate_settings(
        robot, controller, Trajectory(*motion), settings, progress=_bar("Moving")
    )
    assert run.measured is not None
    return Log(run.t, run.measured[:, 0], run.u, run.measured[:, 1])


def _agreed_motion(robot: Robot, start: np.ndarray, settings: Settings) -> Trajectory:
    """Say what the running arm will do, and ask."""
    motion = _motion(robot, start, settings)
    spans = zip(robot.joint_names, motion.q.T, np.abs(motion.dq).max(axis=0), strict=True)
    rows = [[name, f"{q.min():.2f}", f"{q.max():.2f}", f"{speed:.2f}"] for name, q, speed in spans]
    print(
        f"{printable(robot.name)} will move every joint for {motion.t[-1]:g} s, starting slowly "
        "and ending where it is now, with adapt on.",
        aligned([["Joint", "From", "To", "Fastest"], *rows]),
        "Clear the space around it, and keep the emergency stop at hand. Ctrl-C stops it.",
        "Move the arm? [y/N] ",
        sep="\n\n", end="", flush=True,
    )  # fmt: skip
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ArmControlError("not confirmed; the arm was not moved")
    return Trajectory(*motion)
