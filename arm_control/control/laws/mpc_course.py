"""The plan that model-predictive control follows between two solves, as a cubic B-spline.

The solver's knots are the spline's control points, so the efforts ramp from knot to knot. The first
three points fix the state in which a plan begins, and one plan thus joins the last with no jump.
"""

from dataclasses import dataclass

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.planning.splines import b_spline

# Past its last knot, a plan comes to rest in this many more.
_BRAKING_KNOTS = 8
# Each of those lies this many of the last stride beyond it. The end is there three times.
_BRAKING = np.cumsum([*np.linspace(1.0, 0.0, _BRAKING_KNOTS + 1)[1:], 0.0])[:, None]


@dataclass(frozen=True)
class Course:
    """A planned motion of the joints, which ends at rest and then stays there."""

    begins: float
    """The time of the second control point, in s."""
    spacing: float
    """The time between control points, in s."""
    points: Array
    """The control points, in rad or m, shape (k, n)."""

    def at(self, t: float) -> Array:
        """Return the position, velocity and acceleration at the time ``t``, shape (3, n)."""
        return b_spline(self.points, self._knots_passed(t), self.spacing)

    def after(self, t: float) -> Array:
        """Return the control points that lie ahead at the time ``t``, shape (k, n)."""
        return self.points[int(self._knots_passed(t)) + 1 :]

    def _knots_passed(self, t: float) -> float:
        return min(max((t - self.begins) / self.spacing, 0.0), len(self.points) - 3 - 1e-9)


def course_through(begins: float, spacing: float, points: Array) -> Course:
    """Return the course through some control points, which then brakes evenly to rest."""
    tail = points[-1] + _BRAKING * (points[-1] - points[-2])
    return Course(begins, spacing, np.concatenate([points, tail]))


def first_points(state: Array, spacing: float) -> Array:
    """Return the three control points with which a course begins in a state, both shape (3, n)."""
    h = spacing
    return np.array([[1, -h, h * h / 3], [1, 0, -h * h / 6], [1, h, h * h / 3]]) @ state
