"""Noticing a collision."""

from arm_control.control.estimation.estimator import Estimator
from arm_control.control.reference.guide import Guide


class Reflex:
    """Above ``limit`` newtons more than is expected, it has the arm back off, until it is reset."""

    def __init__(self, limit: float | None, exerted: float) -> None:
        """``exerted`` is the force of the ``wrench`` setting, which is no surprise."""
        self.limit, self._exerted, self._pressed = limit, exerted, 0.0
        self.tripped = ""
        """What happened; empty if nothing has."""

    def check(self, estimator: Estimator, guide: Guide, elapsed: float) -> None:
        """Call this at each step, if there is a limit."""
        wrench = getattr(guide.task, "wrench", None)
        pressing = 0.0 if wrench is None else float(wrench[:3] @ wrench[:3]) ** 0.5
        self._pressed = max(pressing, self._pressed * (1 - min(3 * elapsed, 1.0)))  # It lingers.
        force = estimator.force() - self._exerted - self._pressed
        if self.limit and force > self.limit and not self.tripped:
            self.tripped = (
                f"an unexpected force passed contact_limit, {self.limit:g} N; "
                "targets are ignored until recover"
            )
            guide.recoil(estimator.outside)
