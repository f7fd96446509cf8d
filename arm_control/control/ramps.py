"""How soon drives with kinematic limits can brake, on which protection and motions must agree."""

from arm_control.planning.timing.limits import Limits

# A gap closes at no more than this multiple of the rate at which acceleration builds up.
_RAMPS = 3.0


def most_braking_rate(limits: Limits) -> float:
    """Return the highest rate, in 1/s, at which such drives can remove an excess of speed."""
    return _RAMPS * float((limits.jerk / limits.acceleration).min())
