"""The results of several laws on the same reaches."""

import os
from dataclasses import dataclass
from pathlib import Path

from arm_control.errors import ArmControlError
from arm_control.files import replacing
from arm_control.maths.arrays import Array
from arm_control.report.metrics import Metrics
from arm_control.report.tables import PLOT_TYPES, aligned
from arm_control.sim.run import Run


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs and the metrics of several laws on the same reaches. It prints as a table."""

    targets: Array
    """Where each target has the tip in the root frame, in m, with shape (reaches, 3)."""
    runs: dict[str, list[Run]]
    """The run to each target, by the law's label."""
    metrics: dict[str, Metrics]
    """The summary of those runs, by the law's label."""

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Write a figure of each law's paths, speeds and metrics.

        Args:
            path: The file, which ends in ``.png``, ``.svg``, ``.pdf`` or ``.jpg``.

        Raises:
            ArmControlError: The file has another ending, or cannot be written.
        """
        from arm_control.report.plots import comparison_figure

        path = Path(path).expanduser()
        if path.suffix.lower() not in PLOT_TYPES:
            raise ArmControlError(f"{path} must end in one of {', '.join(PLOT_TYPES)}")
        try:
            with replacing(path) as draft:
                comparison_figure(self.targets, self.runs, self.metrics).savefig(draft)
        except OSError as error:
            raise ArmControlError(f"cannot write {path}: {error.strerror}") from None

    def __repr__(self) -> str:
        robot = next(iter(self.runs.values()))[0].robot
        count = len(self.targets)
        title = f"{robot.name}, {count} {'reach' if count == 1 else 'reaches'}"
        shown = [metrics.shown() for metrics in self.metrics.values()]
        rows = [[label, *(column[label] for column in shown)] for label in shown[0]]
        return aligned([[title, *self.metrics], *rows])
