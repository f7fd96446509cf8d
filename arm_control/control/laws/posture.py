"""The error that pushes a redundant joint away from its limits, in a law's null space."""

from arm_control.maths.arrays import Records
from arm_control.maths.jit import inline

# The band beside each limit is this fraction of the joint's range, which leaves most of that free.
_BAND_FRACTION = 0.15
# The band is at most this wide, in rad, which is enough to brake in.
_WIDEST_BAND = 0.4


@inline
def limit_avoidance_error(body: Records, q: float) -> float:
    """Return the move, rad or m, that takes a joint at ``q`` out of the band next to a limit."""
    widest = _WIDEST_BAND * body.unit  # For a sliding joint, a length stands in for the radian.
    band = min(_BAND_FRACTION * (body.upper - body.lower), widest)
    return float(max(body.lower + band - q, 0.0) - max(q - body.upper + band, 0.0))
