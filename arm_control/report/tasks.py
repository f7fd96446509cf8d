"""The division of a recording into the tasks that the arm was given, and their metrics."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.report.diagnostics import recent_outcome
from arm_control.report.logs.recording import Timeline
from arm_control.report.metrics import Metrics, heading, measure
from arm_control.report.tables import aligned, point_text
from arm_control.sim.run import Run

_COLUMNS = ("final_error", "settling_time", "overshoot", "straightness", "peak_torque")
# The time between the controller's diagnostics, in s.
_REPORT_PERIOD = 0.1


@dataclass
class Episode:
    """One task of a recording, from its start until the next begins or the arm is stopped.

    ``start`` and ``end`` are in s from the start of the run, and ``target`` is a point in m.
    """

    task: int
    start: float
    end: float
    target: list[float]
    status: dict[str, str]
    """The controller's last report on the task."""
    reports: int = 1
    stream: bool = False
    """Whether the episode stands for a stream of targets that came faster than the reports."""
    controllers: tuple[str, ...] = ()
    """The controllers that ran the task until it had an outcome, in the order that they began."""

    def run_under(self, status: Mapping[str, str]) -> None:
        """Record the controller that a report on this task names."""
        name = status.get("controller")
        if name and name not in self.controllers:
            self.controllers += (name,)

    @property
    def outcome(self) -> str:
        """The task's outcome, or its last state in a recording that has no outcomes."""
        state = self.status.get("outcome") or self.status.get("state", "")
        return "unfinished" if state == "moving" else state

    def part(self, run: Run) -> Run:
        """Return the task's part of a run, with time counted from the task's start."""
        return part_of(run, self.start, self.end)


def part_of(run: Run, start: float, end: float) -> Run:
    """Return the rows of a run between two times, in s, with time counted from the first."""
    first = min(int(np.searchsorted(run.t, start)), len(run.t) - 1)
    rows = slice(first, max(int(np.searchsorted(run.t, end, "right")), first + 1))
    parts = {name: getattr(run, name)[rows] for name in ("q", "dq", "u", "tip")}
    return replace(run, t=run.t[rows] - run.t[first], **parts)


def episodes(statuses: Timeline, t: Array, asked: list[float]) -> list[Episode]:
    """Find the tasks in a recording's diagnostics.

    Args:
        statuses: The controller's diagnostics.
        t: The times of the recorded states, in s.
        asked: The times at which targets were sent, in s. They give a task's start where the
            diagnostics do not.

    Returns:
        The tasks in order, with their times counted from ``t[0]``.
    """
    found = list[Episode]()
    before = t[0]
    under_way = False
    for time, status in zip(statuses.times, statuses.values, strict=True):
        if time > t[-1] or (time == t[-1] and under_way):
            # Any later status only says that the states have ended.
            break
        target = [float(word) for word in status.get("target", "").split()]
        task = int(status.get("task") or 0)
        last = found[-1] if found else None
        if last and task != last.task and not last.status.get("outcome"):
            # The task may have ended, and the next begun, between two reports.
            outcome = recent_outcome(status, last.task)
            if outcome not in ("", "replaced"):
                last.status = last.status | {"outcome": outcome}
        # A task keeps its number. Without numbers, it is known by its target.
        same = last and under_way and (task == last.task if task else target == last.target)
        if last and same and target:
            if not last.status.get("outcome"):
                last.run_under(status)
            last.status = status
            last.target = target
            last.reports = last.reports + 1
        elif last and same:
            last.status = last.status | {key: status[key] for key in ("outcome", "reason")}
        elif target:
            sent = asked[bisect_left(asked, before - _REPORT_PERIOD) : bisect_right(asked, time)]
            start = float(status.get("given_at_s") or (sent[-1] if sent else before))
            start = max(start if t[0] <= start <= t[-1] else before, last.start if last else t[0])
            if last and under_way and last.reports == 1 and not last.status.get("outcome"):
                found[-1] = replace(last, task=task, target=target, status=status, stream=True)
            else:
                if last and under_way:
                    last.end = start
                    last.status = last.status | {"outcome": _when_replaced(last)}
                found.append(Episode(task, start, t[-1], target, status))
            found[-1].run_under(status)
        if last and under_way and not target:
            last.end = before
            if task > last.task:  # The next task has been given, but has no target yet.
                last.status = last.status | {"outcome": _when_replaced(last)}
        before = time
        under_way = bool(target)
    return [replace(e, start=e.start - t[0], end=e.end - t[0]) for e in found]


def _when_replaced(episode: Episode) -> str:
    return "replaced" if episode.outcome == "unfinished" else episode.outcome


def controllers_of(tasks: Sequence[Episode]) -> str:
    """Return the names of the controllers that ran some tasks, as text."""
    return " and ".join(dict.fromkeys(name for task in tasks for name in task.controllers))


def judge(run: Run, tasks: Sequence[Episode]) -> list[Metrics]:
    """Return the metrics of each task, measured on its own part of the run."""
    return [measure(task.part(run), np.array(task.target)) for task in tasks]


def task_entries(tasks: Sequence[Episode], figures: list[Metrics]) -> list[dict[str, Any]]:
    """Return the tasks and their metrics as plain data for JSON, in SI units."""
    return [
        {"start": task.start, "target": task.target, "stream": task.stream, "outcome": task.outcome}
        | {"reason": task.status.get("reason", ""), "controller": controllers_of([task])}
        | asdict(metrics)
        for task, metrics in zip(tasks, figures, strict=True)
    ]


def task_table(tasks: Sequence[Episode], figures: list[Metrics]) -> str:
    """Return a table with a row for each task. A stream lacks the metrics that need a reach."""
    rows = [["Task", "Target", "Outcome", "Start (s)", *map(heading, _COLUMNS)]]
    reasons = []
    for number, (task, metrics) in enumerate(zip(tasks, figures, strict=True), 1):
        shown = [metrics.shown()[heading(name)] for name in _COLUMNS]
        target = point_text(task.target)
        if task.stream:
            shown[1:4] = ["-", "-", "-"]
            target = f"stream to {target}"
        rows.append([str(number), target, task.outcome, f"{task.start:.2f}", *shown])
        if reason := task.status.get("reason"):
            reasons.append([f"Task {number}: {reason}"])
    text_columns = 3
    if len({task.controllers for task in tasks}) > 1:
        text_columns = 4
        names = ["Controller", *(controllers_of([task]) for task in tasks)]
        rows = [[*row[:3], name, *row[3:]] for row, name in zip(rows, names, strict=True)]
    return "\n\n".join(aligned(table, text_columns) for table in (rows, reasons) if table)
