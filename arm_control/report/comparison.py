"""The results of every controller on the same centre-out reaches."""

from dataclasses import dataclass

from arm_control.maths.arrays import Array
from arm_control.report.metrics import Metrics
from arm_control.sim.run import Run


@dataclass(frozen=True)
class Comparison:
    """By controller: a run to each target, and their figures together."""

    targets: Array
    runs: dict[str, list[Run]]
    metrics: dict[str, Metrics]
