"""The metrics by which a reach is judged."""

from dataclasses import dataclass, field, fields

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import POSITION_TOLERANCE
from arm_control.sim.run import Run


def _metric(
    label: str, unit: str, factor: float = 1.0, digits: int = 2, absent: str = "-"
) -> float:
    """Declare a metric, with how it is shown: times ``factor``, or as ``absent`` if it is None."""
    shown = {"label": label, "unit": unit, "factor": factor, "digits": digits, "absent": absent}
    return field(metadata=shown)


@dataclass(frozen=True)
class Metrics:
    """The metrics of one reach, in SI units."""

    final_error: float = _metric("Final error", "mm", 1e3)
    """The tip's distance from the target at the end, in m."""
    settling_time: float | None = _metric("Settling time", "s", absent="never")
    """The time from which the tip stays within 1 mm of the target, in s, or None if it does not."""
    overshoot: float = _metric("Overshoot", "mm", 1e3)
    """The distance by which the tip passed the target along the line to it, in m."""
    straightness: float = _metric("Straightness", "", digits=3)
    """The distance from start to end over the length of the path, which is 1 for a line."""
    effort: float | None = _metric("Effort", "N²·m²·s", digits=1)
    """The time integral of the sum of squared efforts, or None for a log with no efforts."""
    moving_effort: float | None = _metric("Effort less gravity", "N²·m²·s", digits=2)
    """The time integral of the squared efforts less gravity, or None for a log with no efforts."""
    peak_torque: float | None = _metric("Peak torque", "N·m", digits=1)
    """The largest effort of any joint, in N·m or N, or None for a log with no efforts."""
    min_singular_value: float = _metric("Least singular value", "", digits=3)
    """The Jacobian's least singular value, scaled to the arm's size. It is 0 at a singularity."""

    def shown(self) -> dict[str, str]:
        """Return each metric as text for people, under its `heading`."""
        texts = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None:
                text = item.metadata["absent"]
            else:
                text = f"{value * item.metadata['factor']:.{item.metadata['digits']}f}"
            texts[heading(item.name)] = text
        return texts


def heading(name: str) -> str:
    """Return the label of the named field of `Metrics`, with the unit that it is shown in."""
    about = Metrics.__dataclass_fields__[name].metadata
    return f"{about['label']} ({about['unit']})" if about["unit"] else str(about["label"])


def tip_error(run: Run, target: Array) -> Array:
    """Return the tip's distance from a point at each step, in m, with shape (steps,)."""
    return np.asarray(np.linalg.norm(run.tip - target, axis=1))


def measure(run: Run, target: Array) -> Metrics:
    """Compute the metrics of a reach.

    Args:
        run: The simulated or recorded run.
        target: The point that the tip was to reach, in m in the root frame, with shape (3,).
    """
    error = tip_error(run, target)
    line = target - run.tip[0]
    outside = np.flatnonzero(error > POSITION_TOLERANCE)
    settles = outside[-1] + 1 if len(outside) else 0
    path = np.linalg.norm(np.diff(run.tip, axis=0), axis=1).sum()
    spans = np.gradient(run.t) if len(run.t) > 1 else np.zeros(1)  # A log's rows may be uneven.
    known = not np.isnan(run.u).any()
    # The model is only worth computing where the arm has moved on.
    travel = np.cumsum(np.abs(np.diff(run.q, axis=0, prepend=run.q[:1])).max(axis=1))
    stride = max(1e-3, travel[-1] / 50_000)
    _, moved, latest = np.unique(np.floor(travel / stride), return_index=True, return_inverse=True)
    gravity = np.array([run.robot.gravity(q) for q in run.q[moved]])[latest]
    jacobians = np.array([run.robot.jacobian(q) for q in run.q[moved]])
    return Metrics(
        final_error=float(error[-1]),
        settling_time=float(run.t[settles]) if settles < len(error) else None,
        overshoot=float(max(((run.tip - target) @ line).max() / max(error[0], 1e-12), 0.0)),
        straightness=float(np.linalg.norm(run.tip[-1] - run.tip[0]) / path) if path > 1e-9 else 1.0,
        effort=float((run.u**2).sum(axis=1) @ spans) if known else None,
        moving_effort=float(((run.u - gravity) ** 2).sum(axis=1) @ spans) if known else None,
        peak_torque=float(np.abs(run.u).max()) if known else None,
        min_singular_value=float(run.robot.survey.mobility(jacobians).min()),
    )


def summarise(reaches: list[Metrics]) -> Metrics:
    """Combine the metrics of several reaches.

    The final error, the overshoot, the peak torque and the singular value are the worst of any
    reach, and the others are means. The settling time is None if any reach never settled.
    """

    def of(name: str) -> list[float]:
        return [getattr(reach, name) for reach in reaches]

    settled = None not in of("settling_time")
    return Metrics(
        final_error=max(of("final_error")),
        settling_time=float(np.mean(of("settling_time"))) if settled else None,
        overshoot=max(of("overshoot")),
        straightness=float(np.mean(of("straightness"))),
        effort=float(np.mean(of("effort"))),
        moving_effort=float(np.mean(of("moving_effort"))),
        peak_torque=max(of("peak_torque")),
        min_singular_value=min(of("min_singular_value")),
    )
