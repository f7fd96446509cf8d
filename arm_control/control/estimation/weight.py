"""The check, as torque drives are taken over, of whether they compensate gravity themselves."""

import math
from collections import deque

import numpy as np

from arm_control.control.records import LastStep
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MOST_FRICTION, PERSISTENCE, SIGMAS, STILL
from arm_control.planning.ik.search import POSITION_TOLERANCE

# This fraction of the weight is more than a URDF's masses are out by.
_SUSPECT = 0.2
# This fraction of the weight proves the setting wrong, since friction may hide the rest.
_PROVED = 0.6
# The time before a refusal, and for a share to fade, in s, is longer than a helping hand lasts.
_LASTING = 4 * PERSISTENCE
# Another check is worth making at this multiple of the last check's gravity load.
_HEAVIER = 1.5

RISES = (
    "the arm rises, as its drives hold it up themselves and gravity is applied twice; "
    "start again, and set drives_add_gravity to true"
)
FALLS = (
    "the arm falls with its whole weight, as its drives do not hold it up themselves; "
    "start again, and set drives_add_gravity to false"
)


class _MomentumBalance:
    """The balance of the momentum along gravity against the efforts, from one state onwards.

        share = ∫ wᵀ(M·ddq + bias - u) dt / ∫ wᵀg dt,    w = g / strength²

    The integrals forget with the time constant `PERSISTENCE`.
    """

    def __init__(self, robot: Robot, terms: Dynamics, sign: float, q: Array, dq: Array) -> None:
        self._robot, self._sign = robot, sign
        self._start, self._dq = q, dq
        self._weights: Array = sign * terms.gravity / robot.strength**2
        self._unexplained: Array = np.zeros(len(q))
        self._gravity: Array = np.zeros(len(q))
        self._momentum = float(self._weights @ terms.M @ dq)
        self._commanded = self._momentum
        self._most_commanded = max(self._momentum, 0.0)
        self._shares: deque[tuple[float, float]] = deque()
        self.duration = 0.0

    def add(self, terms: Dynamics, dq: Array, applied: Array, support: float, dt: float) -> None:
        """Account for a step. ``applied`` counts on the drives for a ``support`` of the weight."""
        commanded = applied - terms.bias
        gained = terms.M @ (dq - self._dq)
        kept = max(1 - dt / PERSISTENCE, 0.0)
        self._unexplained *= kept
        self._gravity *= kept
        self._unexplained += gained - (commanded - support * terms.gravity) * dt
        self._gravity += self._sign * terms.gravity * dt
        self._momentum += float(self._weights @ gained)
        self._commanded += float(self._weights @ commanded) * dt
        self._most_commanded = max(self._most_commanded, self._commanded)
        self._dq = dq
        self.duration += dt
        whole = float(self._weights @ self._gravity)
        share = float(self._weights @ self._unexplained) / whole if whole > 0 else 0.0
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
        return max(shares) - min(shares) < _SUSPECT / 2

    def runs_away(self, q: Array, encoder_steps: Array) -> bool:
        """Return whether the arm surely has more momentum along gravity than it was given.

        Friction and rotors can only take from the momentum that was commanded.
        """
        if not self._momentum - self._most_commanded > _SUSPECT * (self._weights @ self._gravity):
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


class WeightCheck:
    """The test of the ``drives_add_gravity`` setting against what the arm does.

    A wrong setting leaves the whole weight unaccounted for, which no loop can learn before the arm
    has gone far. So the first moments are watched, and once the arm runs away the unexplained share
    of its weight is made up for at once. If that stays most of it, the setting is wrong. Where
    friction could hide the weight, as on an upright arm, the check is made again when the arm
    rests in a heavier pose.
    """

    def __init__(self, robot: Robot, drives_add_gravity: bool) -> None:
        self._robot = robot
        self._model = Dynamics(robot.bodies)
        self.sign = -1.0 if drives_add_gravity else 1.0
        """The direction in which a wrong setting would move the arm: 1 for up, and -1 for down."""
        self.support = 0.0
        """The share of the arm's weight that the drives bear, beyond what the setting says."""
        self.fault = ""
        """Why the setting is refused; empty if it is not."""
        self.done = False
        """Whether the setting has been either borne out or refused."""
        self._heaviest = (
            0.0  # The largest gravity load checked, as a fraction of a drive's strength.
        )
        self._first = True
        self._condition: object = None
        self._balance: _MomentumBalance | None = None

    def restart(self) -> None:
        """Drop a check that is under way, after a break in the states."""
        self._balance = None
        if not self.done:
            self.support = 0.0

    def update(self, q: Array, dq: Array, joints: Records, elapsed: float, last: LastStep) -> None:
        """Account for the effort that was applied since the last step.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            joints: The estimator's record of each joint, which gives the encoders' steps.
            elapsed: The time since the last step, in s.
            last: The results of the last step.
        """
        balance = self._balance
        if balance is None:
            if self.support:  # The cause was a load, which is learned as the support fades.
                self.support = self.sign * max(abs(self.support) - elapsed / _LASTING, 0.0)
            elif self._first or self._rests_in_heavier_pose(q, last):
                terms = self._model.update(q, dq)
                self._balance = _MomentumBalance(self._robot, terms, self.sign, q, dq)
            else:
                self.done = self._heaviest > MOST_FRICTION
            return
        balance.add(self._model.update(q, dq), dq, last.command.applied, self.support, elapsed)
        if self.support or (self._first and balance.runs_away(q, joints["step"])):
            self.support = self.sign * max(balance.share, _SUSPECT / 2)
        if balance.duration < PERSISTENCE:
            return
        # Loads are common and lifts are rare, so only a lift has the benefit of the doubt.
        fits = balance.odds(q) > (1 / 2 if self.support > 0 else 1)
        suspect = (bool(self.support) or not self._first) and balance.share > _PROVED and fits
        if suspect and balance.duration > _LASTING and balance.steady:
            self.fault = RISES if self.sign > 0 else FALLS
            self.support = self.sign
            self.done = True
        elif suspect and balance.duration < 3 * _LASTING:
            return
        self._heaviest = max(self._heaviest, self._load(q))
        self._balance = None
        self._first = False

    @property
    def compensating(self) -> bool:
        """Whether a runaway is being made up for, so that nothing else should learn from it."""
        return bool(self.support and self._balance)

    def _rests_in_heavier_pose(self, q: Array, last: LastStep) -> bool:
        """Return whether the arm now rests under enough gravity load for a new check."""
        condition, before = last.condition, self._condition
        self._condition = condition
        if condition is before or not (condition.rest and condition.near) or condition.contact:
            return False
        return self._load(q) > max(_HEAVIER * self._heaviest, MOST_FRICTION / 2)

    def _load(self, q: Array) -> float:
        """Return the largest share of a drive's strength that gravity takes."""
        return float((np.abs(self._model.update(q, 0 * q).gravity) / self._robot.strength).max())
