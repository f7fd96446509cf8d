"""This module has the workspace of the compiled iLQR, and the way into its kernel."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from arm_control.maths.alignment import aligned
from arm_control.maths.arrays import Records, fixed_shapes
from arm_control.maths.jit import Packed, typed_kernel
from arm_control.model.kinematics import FRAME
from arm_control.planning.costs.term import Derivatives, Rollout, Term
from arm_control.planning.ilqr.descent import Policy
from arm_control.planning.ilqr.knot import (
    KnotLanes,
    new_knot_lanes,
    new_step,
)
from arm_control.planning.ilqr.reach_kernel import Reach, Trial, descend_reach
from arm_control.planning.ilqr.riccati import Expansion, new_expansion
from arm_control.planning.ilqr.tracking_cost import (
    new_reference,
)

MOST_TAILORED = 8
"""An arm of up to this many joints gets a solver that is tailored to its size."""
_NO_TERMS = np.zeros((0, 2), np.int64)

_kernels: dict[int | None, Callable[..., tuple[float, int, int]]] = {}
"""This has `descend_reach` as tailored to each number of joints, and under None for any number."""


class ReachSolver:
    """This is the workspace for reaches of up to ``steps`` steps on ``n`` driven joints.

    ``mimics`` is the number of joints that follow others. A ``tailored`` solver is faster, but has
    a kernel of its own to compile for each ``n``. One that is ``tracking`` also has the cost of
    straying from its ``reference``. That, and any terms, need a policy of the full length.
    """

    def __init__(
        self, steps: int, n: int, mimics: int = 0, tailored: bool = False, tracking: bool = False
    ) -> None:
        self._arguments = steps, n, mimics, tailored, tracking
        self.steps = steps
        self.reference = new_reference(steps if tracking else 0, n)
        self.terms: Sequence[Term] = ()
        self.frames = np.empty((steps + 1, n + mimics + 1), FRAME)
        self.first_frames = self.frames[0]
        tip = self.frames[-1, -1]
        self.last_tip = tip["origin"], tip["rotation"]
        """Views of the tip's pose at the end of the last full-length rollout."""
        x = np.empty((steps + 1, 2 * n))
        u, ddq = np.empty((2, steps, n))
        L = np.empty((steps, n, n))
        M = np.empty((n, n))
        gravity, bias = np.empty((2, n))
        algebra: tuple[Any, ...] = new_step(n), new_expansion(2 * n, n)
        self._workspace: Packed = (
            Trial(x, u, ddq, L, self.frames, M, gravity, bias, np.zeros(2)),
            KnotLanes(*map(aligned, new_knot_lanes(n, n + mimics))),
            *(
                aligned(fixed_shapes(part)) if tailored else (part._make(map(aligned, part)),)
                for part in algebra
            ),
            self.reference,
            _NO_TERMS,
        )
        if (key := n if tailored else None) not in _kernels:
            _kernels[key] = typed_kernel(descend_reach, workspace=numba.typeof(self._workspace))
        self._descend = _kernels[key]

    def rollout(self, bodies: Records, dt: float) -> Rollout:
        """Return the views to which terms are bound, for a clock that starts at zero."""
        trial, _, _, (Q,), *_ = self._workspace
        fields = Q._asdict() if isinstance(Q, Expansion) else Q
        x, xx, u, uu, ux = (fields[name] for name in ("Vx", "Vxx", "Qu", "Quu", "Qux"))
        derivatives = Derivatives(x, xx, u, uu, ux, np.zeros(3 * trial.u.shape[1]))
        return Rollout(bodies, np.zeros(1), dt, trial.x, trial.u, trial.frames, derivatives)

    def use(self, terms: Sequence[Term]) -> None:
        """Add these terms to the cost from now on, in place of any others. They must have begun."""
        if terms or self.terms:
            entries = np.array([term.entry for term in terms]) if terms else _NO_TERMS
            self._workspace = (*self._workspace[:-1], entries)
            self.terms = terms

    def violation(self) -> str:
        """Say why a term forbids the last rollout, or return nothing."""
        for term in self.terms:
            if violation := term.violation():
                return violation
        return ""

    def solve(self, reach: Reach, policy: Policy, iterations: int) -> tuple[float, int, int]:
        """Improve a policy in place by the compiled `descend`, and return what that does.

        The arrays of ``reach`` and ``policy`` must have their declared layouts: see `conformed`.

        Raises:
            ArmControlError: A term could not be evaluated.
        """
        result = self._descend(reach, self._workspace, policy, iterations)
        for term in self.terms:
            term.require_sound()
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments  # A copy needs nothing of what a workspace holds.
