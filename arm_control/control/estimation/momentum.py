"""The balance of an arm's momentum along gravity, which shows a weight that nothing bears."""

import math
from collections import deque

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import step_kernel
from arm_control.maths.linear import inner
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.dynamics import Dynamics, Terms
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE, SIGMAS, STILL
from arm_control.planning.ik.search import POSITION_TOLERANCE

SUSPECT = 0.2
"""This fraction of the weight is more than a URDF's masses are out by."""


class MomentumBalance:
    """The balance of the momentum along gravity against the efforts, from one state onwards.

        share = ∫ wᵀ(M·ddq + bias - u) dt / ∫ wᵀg dt,    w = g / strength²

    The integrals forget with the time constant `PERSISTENCE`.
    """

    def __init__(self, robot: Robot, terms: Dynamics, sign: float, q: Array, dq: Array) -> None:
        self._robot, self._sign = robot, sign
        self._start, self._dq = q, dq
        self._rows = np.zeros((3, len(q)))
        self._weights, self._unexplained, self._gravity = self._rows
        self._weights[:] = sign * terms.gravity / robot.strength**2
        self._momentum = float(self._weights @ terms.M @ dq)
        self._commanded = self._momentum
        self._most_commanded = max(self._momentum, 0.0)
        self._whole = 0.0  # The denominator of the share.
        self._shares: deque[tuple[float, float]] = deque()
        self.duration = 0.0

    def add(self, terms: Dynamics, dq: Array, applied: Array, support: float, dt: float) -> None:
        """Account for a step. ``applied`` counts on the drives for a ``support`` of the weight."""
        step = self._sign, support, dt
        gained, commanded, unexplained, whole = _integrate(
            terms.terms, self._dq, dq, applied, step, self._rows
        )
        self._momentum += gained
        self._commanded += commanded
        self._most_commanded = max(self._most_commanded, self._commanded)
        self._dq, self._whole = dq, whole
        self.duration += dt
        share = unexplained / whole if whole > 0 else 0.0
        self._shares.append((self.duration, share if math.isfinite(share) else 0.0))
        while self._shares[0][0] < self.duration - PERSISTENCE:
            self._shares.popleft()

    @property
    def share(self) -> float:
        """The share of the weight that the efforts do not explain, from 0 to 1."""
        return min(max(self._shares[-1][1], 0.0), 1.0)

    @property
    def steady(self) -> bool:
        """Whether the unexplained effort has lately been as even as a weight, and not a shaking."""
        shares = [share for _, share in self._shares]
        return max(shares) - min(shares) < SUSPECT / 2

    def runs_away(self, q: Array, encoder_steps: Array) -> bool:
        """Return whether the arm surely has more momentum along gravity than it was given.

        Friction and rotors can only take from the momentum that was commanded.
        """
        if not self._momentum - self._most_commanded > SUSPECT * self._whole:
            return False
        units = self._robot.survey.units
        way = np.sign(self._weights)
        moved = way * (q - self._start) > POSITION_TOLERANCE * units + SIGMAS * encoder_steps
        return bool((moved & (way * self._dq > STILL * units)).any())

    def odds(self, q: Array) -> float:
        """Return how many times better the weight fits the efforts than a load or a hand does."""
        strength = self._robot.strength
        seen = self._unexplained / strength
        lever = self._robot.jacobian(q)[2] / strength
        by_force = seen - lever * (lever @ seen) / (lever @ lever + 1e-300)
        by_weight = seen - self._gravity / strength
        return float(np.linalg.norm(by_force) / (np.linalg.norm(by_weight) + 1e-300))


@step_kernel
def _integrate(
    terms: Terms,
    before: Vector,
    dq: Vector,
    applied: Vector,
    step: tuple[float, float, float],
    rows: Matrix,
) -> tuple[float, float, float, float]:
    """Advance each joint's two integrals, which follow the weights w in ``rows``, by one step.

    Returns:
        Four sums over the joints, weighted by w: the momentum gained in this step, the momentum
        that was commanded in it, and the numerator and the denominator of the share.
    """
    sign, support, dt = step
    weights, unexplained, gravity = rows[0], rows[1], rows[2]
    kept = max(1 - dt / PERSISTENCE, 0.0)
    all_gained = all_commanded = 0.0
    for i in range(len(dq)):
        gained = inner(terms.M[i], dq) - inner(terms.M[i], before)
        commanded = (applied[i] - terms.bias[i]) * dt
        weight = terms.gravity[i] * dt
        unexplained[i] = kept * unexplained[i] + gained - commanded + support * weight
        gravity[i] = kept * gravity[i] + sign * weight
        all_gained += weights[i] * gained
        all_commanded += weights[i] * commanded
    return all_gained, all_commanded, inner(weights, unexplained), inner(weights, gravity)
