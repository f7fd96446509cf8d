"""The commands that study a bag or a CSV."""

import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arm_control.cli.offline import present
from arm_control.cli.outputs import drafts
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.report.logs.recording import Recording, read_recording
from arm_control.report.tables import printable
from arm_control.report.tasks import episodes
from arm_control.settings import ways
from arm_control.settings.sources import parse_assignments, resolve, with_parameter_file
from arm_control.settings.vocabulary import Settings
from arm_control.sim.run import Run


def report(words: list[str], options: Namespace) -> int:
    """The figures of each recorded task, or else of one reach to where the tip ends."""
    with drafts({"plot": options.plot, "gif": options.gif}, words) as paths:
        recording, settings = _read(words, ways.REPORT)
        robot, (t, q, effort, dq) = recording.robot, recording.log
        last = recording.statuses.at(t[-1] - 1e-6)  # Later ones only say that states have ended.
        targets = (s["target"].split() for s in recording.statuses.values[::-1] if s.get("target"))
        tip = np.fromiter((robot.tip_pose(row)[:3, 3] for row in q), (float, 3), len(q))
        target = np.array(settings.target or next(targets, None) or tip[-1], float)
        state, message = last.get("state", "recorded"), last.get("message", "")
        status = Status(state, "" if message == state else message)
        dq, effort = (np.full_like(q, np.nan) if x is None else x for x in (dq, effort))
        run = Run(robot, t - t[0], q, dq, effort, tip, status, scene=recording.scenes.at(np.inf))
        tasks = [] if settings.target else episodes(recording.statuses, t, recording.asked)
        law, interface = last.get("controller", ""), recording.interface
        present(run, target, printable(law), paths, options.json, tasks, printable(interface))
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
    logs = [word for word in words if ":=" not in word]
    if len(logs) != 1:
        raise ArmControlError("give one log: a bag or a CSV")
    given = parse_assignments(word for word in words if ":=" in word)
    settings = resolve(given, way=way)
    return open_log(logs[0], settings, given), settings


def open_log(name: str, settings: Settings, given: Mapping[str, str]) -> Recording:
    """Read a bag or a CSV, and say what was taken from it. ``given`` are the command's words."""
    asked = with_parameter_file(given)
    recording = read_recording(Path(name).expanduser(), settings, "robot" in asked, asked)
    print(printable(recording.source), file=sys.stderr)
    return recording
