"""These turn an estimate into bodies that could exist, and are safe to control if it is wrong."""

import math

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.linear import factor, solve
from arm_control.maths.vec3 import (
    IDENTITY,
    add,
    apply,
    dot,
    mat,
    put_vec,
    scale,
    sub,
    vec,
)
from arm_control.model.calibration.belief import (
    HIGHEST,
    LOWEST,
    MEAN,
    PRIOR,
    ROW,
    SPREAD,
    Belief,
    bounded,
    layout,
)
from arm_control.model.scales import MODEL_ERROR, SIGMAS

_GAIN_MARGIN = 3.0  # times its inertia that a joint may be given more, and its loop stays calm
_LEAST_DAMPING = 10.0  # 1/s: that of the default loop when it is slowed the most
_DAMPING = 30.0  # 1/s that it has besides at its full speed


@routine
def _bound_moment(theta: Array, given: Records) -> None:
    """Bound the tool's first moment by the mass that could have it: the tool's, or the hand's.

    Without that bound, a hand that yields like a spring is learned as a pendulum with no weight.
    """
    tool = len(given) - 1
    hand = given[tool - 1]
    tip = given[tool]
    mass = bounded(theta, tool)
    lever = theta[SPREAD, tool + 1] / theta[SPREAD, tool]
    left = max(bounded(theta, tool - 1) * hand.mass + min(mass, 0.0), 0.0)
    most = SIGMAS * lever * (max(mass, 0.0) + MODEL_ERROR * left)
    # Mass that is missing is missing from the hand, and so from where that has its centre.
    missing = scale(min(mass, 0.0), sub(vec(hand.centre), vec(tip.offset)))
    for k in range(3):
        middle = dot(missing, (tip.rotation[0, k], tip.rotation[1, k], tip.rotation[2, k]))
        theta[LOWEST, tool + 1 + k], theta[HIGHEST, tool + 1 + k] = middle - most, middle + most


@routine
def _project(theta: Array, P: Array) -> None:
    """Bring each parameter within its bounds, and move with it those that it is confused with.

    Clipped alone, it would leave them to run away together.
    """
    for k in range(len(P)):
        excess = theta[MEAN, k] - bounded(theta, k)
        if excess and P[k, k] > 0.0:
            for j in range(len(P)):
                theta[MEAN, j] -= excess * P[k, j] / P[k, k]


@routine
def project_to_feasible(belief: Belief, given: Records) -> None:
    """Bring the estimate within what is physically possible for an arm."""
    _bound_moment(belief.theta, given)
    _project(belief.theta, belief.P)
    _bound_moment(belief.theta, given)  # The mass may have moved with the others.


@inline
def conservative_estimate(belief: Belief, k: int) -> float:
    """Return parameter ``k``, with any rise over its prior lessened by one standard deviation.

    Too little inertia or friction only makes the loop soft, but too much makes it unstable.
    """
    mean = bounded(belief.theta, k)
    doubt = math.sqrt(abs(belief.P[k, k]))
    return float(max(mean - doubt, min(mean, belief.theta[PRIOR, k])))


@routine
def write_bodies(belief: Belief, given: Records, bodies: Records, n: int) -> None:
    """Write the estimate for ``n`` driven joints into ``bodies``, as ones that could exist."""
    tool, rotor, viscous, coulomb, _ = layout(given, n)
    mean = belief.theta[ROW]
    for k in range(rotor):
        mean[k] = bounded(belief.theta, k)
    for i in range(tool):
        bodies[i].mass = mean[i] * given[i].mass
        for r in range(3):
            for c in range(3):
                bodies[i].inertia[r, c] = mean[i] * given[i].inertia[r, c]
    for i in range(n):
        bodies[i].armature = conservative_estimate(belief, rotor + i)
        bodies[i].damping = conservative_estimate(belief, viscous + i)
        bodies[i].friction = conservative_estimate(belief, coulomb + i)

    hand = bodies[tool - 1]
    tip = given[tool]
    own = vec(given[tool - 1].centre)
    mass = hand.mass + mean[tool]
    if mass > 0.0:
        apart = sub(vec(tip.offset), own)
        for r in range(3):
            for c in range(3):
                spread = dot(apart, apart) * IDENTITY[r][c] - apart[r] * apart[c]
                hand.inertia[r, c] += hand.mass * max(mean[tool], 0.0) / mass * spread
        missing = scale(min(mean[tool], 0.0), apart)
        x, y, z = add(apply(mat(tip.rotation), vec(mean[tool + 1 :])), missing)
        # A moment off the last axis implies inertia about it. That joint must have shown as much,
        # or else a contact that was taken for a tool would make it ring.
        centre = add(own, scale(max(mean[tool], 0.0) / mass, apart))
        known = hand.inertia[2, 2] + mass * (centre[0] ** 2 + centre[1] ** 2)
        known += bodies[hand.driver].armature
        share = min(math.sqrt(_GAIN_MARGIN * known * mass / (x * x + y * y + 1e-300)), 1.0)
        put_vec(hand.centre, add(centre, scale(1.0 / mass, (share * x, share * y, z))))
        hand.mass = mass


@routine
def cap_viscous_friction(
    M: Array, given: Records, bodies: Records, L: Array, column: Array
) -> None:
    """Cap the viscous friction in ``bodies`` at what the law's own damping outweighs.

    Viscous friction is cancelled at the measured speed, so any that is false drives the joint. The
    cap counts the joint's inertia as it is, and its rotor. ``L`` is scratch of at least n by n, and
    ``column`` of n.
    """
    n = len(M)
    factor(M, L)
    for i in range(n):
        for j in range(n):
            column[j] = 1.0 if j == i else 0.0
        solve(L, column)
        rotor = max(bodies[i].armature - given[i].armature, 0.0)
        most = given[i].damping + _LEAST_DAMPING / column[i] + _DAMPING * rotor
        if bodies[i].damping > most:
            bodies[i].damping = most
