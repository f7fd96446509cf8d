"""The commands that study a bag or a CSV."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from arm_control.cli.offline import present
from arm_control.cli.outputs import drafts
from arm_control.control.status import Status
from arm_control.errors import ArmControlError, warn
from arm_control.report.logs.recording import Recording, read_recording
from arm_control.report.tables import printable
from arm_control.report.tasks import episodes
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.vocabulary import EFFORT, Settings
from arm_control.sim.run import Run


def report(words: list[str], options: Namespace) -> int:
    """The figures of each recorded task, or else of one reach to where the tip ends."""
    for name in (options.plot, options.gif):
        if name and any(Path(name).resolve() == Path(word).resolve() for word in words):
            raise ArmControlError(f"{name} is the log itself; give another file")
    with drafts({"plot": options.plot, "gif": options.gif}) as paths:
        recording, settings = _read(words)
        robot, (t, q, effort, dq) = recording.robot, recording.log
        if effort is None:
            warn("the log has no measured efforts, so they are taken as zero")
        last = recording.statuses.at(t[-1] - 1e-6)  # Later ones only say that states have ended.
        targets = (s["target"].split() for s in recording.statuses.values[::-1] if s.get("target"))
        tip = np.fromiter((robot.tip_pose(row)[:3, 3] for row in q), (float, 3), len(q))
        target = np.array(settings.target or next(targets, None) or tip[-1], float)
        state, message = last.get("state", "recorded"), last.get("message", "")
        status = Status(state, "" if message == state else message)
        dq, effort = (np.zeros_like(q) if x is None else x for x in (dq, effort))
        run = Run(robot, t - t[0], q, dq, effort, tip, status, scene=recording.scenes.at(np.inf))
        tasks = [] if settings.target else episodes(recording.statuses, t, recording.asked)
        law, interface = last.get("controller", ""), recording.settings.get("command_interface")
        present(
            run, target, printable(law), paths, options.json, tasks, printable(interface or EFFORT)
        )
    return 0


def replay(words: list[str], _: Namespace) -> int:
    """Play a log in the page, until Ctrl-C."""
    from arm_control.view import require_page

    require_page()
    from arm_control.view.replay import play

    recording, settings = _read(words)
    play(recording, settings.view_port)
    return 0


def _read(words: list[str]) -> tuple[Recording, Settings]:
    logs = [word for word in words if ":=" not in word]
    if len(logs) != 1:
        raise ArmControlError("give one log: a bag or a CSV")
    given = parse_assignments(word for word in words if ":=" in word)
    settings = resolve(given)
    return open_log(logs[0], settings, "robot" in given), settings


def open_log(name: str, settings: Settings, robot_given: bool) -> Recording:
    """Read a bag or a CSV, and say what was taken from it."""
    recording = read_recording(Path(name).expanduser(), settings, robot_given)
    print(printable(recording.source), file=sys.stderr)
    return recording
