"""This module says what redundant joints prefer, under the laws that have a null space."""

from arm_control.maths.arrays import Records
from arm_control.maths.jit import inline

# The band next to a limit that a joint is drawn out of: a share of its range, which leaves most of
# that free, and no more radians than it needs to brake.
_AVOIDED_SHARE, _AVOIDED_MOST = 0.15, 0.4


@inline
def limit_avoidance_error(body: Records, q: float) -> float:
    """Return the move, rad or m, that takes a joint at ``q`` out of the band next to a limit."""
    band = min(_AVOIDED_SHARE * (body.upper - body.lower), _AVOIDED_MOST * body.unit)
    return float(max(body.lower + band - q, 0.0) - max(q - body.upper + band, 0.0))
