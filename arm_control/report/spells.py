"""The division of a recording by the law that was in control, and each law's metrics."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.report.logs.recording import Timeline
from arm_control.report.metrics import Metrics, heading, measure
from arm_control.report.tables import aligned
from arm_control.report.tasks import part_of
from arm_control.sim.run import Run

_COLUMNS = ("moving_effort", "peak_torque")


@dataclass
class Spell:
    """A stretch of a run under one law. ``start`` and ``end`` are in s from the run's start."""

    controller: str
    start: float
    end: float
    errors: list[float] = field(default_factory=list)
    """The tip's distance from its target at each report that had one, in m."""

    @property
    def mean_error(self) -> float | None:
        """The mean of the errors, in m, or None if the arm had no target."""
        return float(np.mean(self.errors)) if self.errors else None

    def measured(self, run: Run) -> Metrics:
        """Return the metrics of this part of a run, of which only those of effort have a use."""
        part = part_of(run, self.start, self.end)
        return measure(part, part.tip[-1])


def spells(statuses: Timeline, t: Array) -> list[Spell]:
    """Return the stretches under each law, or none if the law was never switched.

    Args:
        statuses: The controller's diagnostics, by which a switch is known to within a report.
        t: The times of the recorded states, in s.
    """
    found = list[Spell]()
    length = float(t[-1] - t[0])
    for time, status in zip(statuses.times, statuses.values, strict=True):
        if not (name := status.get("controller")) or (found and time >= t[-1]):
            continue
        if not found:
            found.append(Spell(name, 0.0, length))
        elif name != found[-1].controller:
            found[-1].end = max(float(time - t[0]), 0.0)
            found.append(Spell(name, found[-1].end, length))
        if status.get("target") and status.get("tip_error_m"):
            found[-1].errors.append(float(status["tip_error_m"]))
    return found if len(found) > 1 else []


def spell_entries(run: Run, laws: Sequence[Spell]) -> list[dict[str, Any]]:
    """Return the stretches and their metrics as plain data for JSON, in SI units."""
    return [
        {"controller": each.controller, "start": each.start, "end": each.end}
        | {"mean_error": each.mean_error, "final_error": each.errors[-1] if each.errors else None}
        | {k: value for k, value in asdict(each.measured(run)).items() if k in _COLUMNS}
        for each in laws
    ]


def spell_table(run: Run, laws: Sequence[Spell]) -> str:
    """Return a table with a row for each stretch."""
    headings = list(map(heading, _COLUMNS))
    rows = [["Controller", "From (s)", "To (s)", "Mean error (mm)", heading("final_error")]]
    rows[0] += headings
    for each in laws:
        errors = ["-", "-"]
        if each.mean_error is not None:
            errors = [f"{error * 1e3:.2f}" for error in (each.mean_error, each.errors[-1])]
        shown = each.measured(run).shown()
        times = f"{each.start:.2f}", f"{each.end:.2f}"
        rows.append([each.controller, *times, *errors, *(shown[name] for name in headings)])
    return aligned(rows)
