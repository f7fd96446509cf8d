"""The ``report`` and ``replay`` commands, which read a bag or a CSV."""

import sys
from argparse import Namespace
from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arm_control.cli.offline import present
from arm_control.cli.outputs import drafts
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.report.logs.log import Log
from arm_control.report.logs.recording import Recording, read_recording
from arm_control.report.spells import spells
from arm_control.report.tables import printable
from arm_control.report.tasks import episodes
from arm_control.settings import ways
from arm_control.settings.sources import parse_assignments, resolve, with_parameter_file
from arm_control.settings.vocabulary import Settings
from arm_control.sim.run import Run


def report(words: list[str], options: Namespace) -> int:
    """Print the metrics of each recorded task, or else of one reach to where the tip ends."""
    with drafts({"plot": options.plot, "gif": options.gif}, words) as paths:
        recording, settings = _read(words, ways.REPORT)
        t, q, effort, dq = recording.log
        robot = recording.robot_at(t[-1])
        # Any later status only says that the states have ended.
        last = recording.statuses.at(t[-1] - 1e-6)
        reports = recording.statuses.values[: bisect_right(recording.statuses.times, t[-1])]
        targets = (each["target"].split() for each in reports[::-1] if each.get("target"))
        poses = (recording.robot_at(now).tip_pose(row) for now, row in zip(t, q, strict=True))
        tip = np.fromiter((pose[:3, 3] for pose in poses), (float, 3), len(q))
        target = np.array(settings.target or next(targets, None) or tip[-1], float)
        state = last.get("state", "recorded")
        message = last.get("message", "")
        status = Status(state, "" if message == state else message)
        dq, effort = (np.full_like(q, np.nan) if x is None else x for x in (dq, effort))
        scene = recording.scene_at(t[-1]).after(t[0] - t[-1])
        run = Run(robot, t - t[0], q, dq, effort, tip, status, scene=scene)
        tasks = [] if settings.target else episodes(recording.statuses, t, recording.asked)
        law = last.get("controller", "")
        interface = printable(recording.interface)
        laws = spells(recording.statuses, t)
        present(run, target, printable(law), paths, options.json, tasks, interface, laws)
    return 0


def replay(words: list[str], _: Namespace) -> int:
    """Play a log in the page, until Ctrl-C."""
    from arm_control.view import require_page

    require_page()
    from arm_control.view.replay import play

    recording, settings = _read(words, ways.REPLAY)
    play(recording, settings.view_port)
    return 0


def _read(words: list[str], way: ways.Way) -> tuple[Recording, Settings]:
    """Return the log that a command's words name, cut to ``duration``, and the settings."""
    logs = [word for word in words if ":=" not in word]
    if len(logs) != 1:
        raise ArmControlError("give one log: a bag or a CSV")
    given = parse_assignments(word for word in words if ":=" in word)
    settings = resolve(given, way=way)
    recording = open_log(logs[0], settings, given)
    t = recording.log.t
    if settings.duration:
        kept = t - t[0] <= settings.duration
        if not kept.all():
            columns = (None if rows is None else rows[kept] for rows in recording.log)
            recording.log = Log._make(columns)
            print(f"Only its first {settings.duration:g} s are taken.", file=sys.stderr)
    return recording, settings


def open_log(name: str, settings: Settings, given: Mapping[str, str]) -> Recording:
    """Read a bag or a CSV, and print on stderr which topics or columns were used.

    Args:
        name: The path of the log.
        settings: The command's resolved settings.
        given: The settings on the command line. They, and those in a parameter file, overrule the
            settings in a recording.

    Raises:
        ArmControlError: The log cannot be read.
    """
    asked = with_parameter_file(given)
    recording = read_recording(Path(name).expanduser(), settings, "robot" in asked, asked)
    print(printable(recording.source), file=sys.stderr)
    return recording
