"""A term is a cost that has been bound to one solver, which calls it at each knot.

Its routine ends in the arguments ``(knot, expanding)``, and returns the cost at that knot of the
solver's last rollout. If ``expanding``, it also adds the cost's derivatives by `add_square`.
"""

from typing import NamedTuple

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import routine
from arm_control.planning.costs.closures import Closure


class Derivatives(NamedTuple):
    """These are the solver's gradient and Hessian at the knot that it is expanding."""

    x: Array
    xx: Array
    u: Array
    uu: Array
    ux: Array
    row: Array
    """This is scratch for one residual's derivatives in (q, dq, u), shape (3n,)."""


class Rollout(NamedTuple):
    """These are views of a solver's last rollout. Knot k is at the time ``start[0] + k * dt``."""

    bodies: Records
    start: Array
    dt: float
    x: Array
    u: Array
    frames: Records
    derivatives: Derivatives


class Term(Closure):
    """A term is a closure over a `Rollout`. Subclasses bind it, and override what they need."""

    def begin(self, q: Array, dq: Array) -> None:
        """Take note of the state in which a motion starts."""

    def require_sound(self) -> None:
        """Raise if the term could not be evaluated in the last solve."""

    def violation(self) -> str:
        """Say why the last rollout must not be run on an arm, or return nothing."""
        return ""


@routine
def add_square(to: Derivatives, weight: float, residual: float, row: Array) -> None:
    """Add the gradient and the Gauss-Newton Hessian of ``weight * residual**2``.

    ``row`` has the residual's derivatives in (q, dq, u). It may stop where the rest are zero.
    """
    nx = len(to.x)
    in_state = min(len(row), nx)
    for i in range(len(row)):
        slope = 2.0 * weight * row[i]
        if slope == 0.0:
            continue
        if i < nx:
            to.x[i] += slope * residual
            for j in range(in_state):
                to.xx[i, j] += slope * row[j]
            continue
        to.u[i - nx] += slope * residual
        for j in range(nx):
            to.ux[i - nx, j] += slope * row[j]
        for j in range(nx, len(row)):
            to.uu[i - nx, j - nx] += slope * row[j]
