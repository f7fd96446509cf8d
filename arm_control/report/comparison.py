"""The results of every controller on the same centre-out reaches."""

from dataclasses import dataclass

from arm_control.maths.arrays import Array
from arm_control.report.metrics import Metrics
from arm_control.sim.run import Run


@dataclass(frozen=True)
class Comparison:
    """The runs and the metrics of several controllers on the same reaches."""

    targets: Array
    """The targets in the root frame, in m, with shape (reaches, 3)."""
    runs: dict[str, list[Run]]
    """The run to each target, by the controller's name."""
    metrics: dict[str, Metrics]
    """The summary of those runs, by the controller's name."""
