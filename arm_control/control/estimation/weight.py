"""The check, as torque drives are taken over, of whether they compensate gravity themselves."""

import numpy as np

from arm_control.control.estimation.momentum import SUSPECT, MomentumBalance
from arm_control.control.records import LastStep
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MOST_FRICTION, PERSISTENCE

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
        # The largest gravity load that has been checked, as a fraction of a drive's strength.
        self._heaviest = 0.0
        self._first = True
        self._condition: object = None
        self._balance: MomentumBalance | None = None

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
                self._balance = MomentumBalance(self._robot, terms, self.sign, q, dq)
            else:
                self.done = self._heaviest > MOST_FRICTION
            return
        balance.add(self._model.update(q, dq), dq, last.command.applied, self.support, elapsed)
        if self.support or (self._first and balance.runs_away(q, joints["step"])):
            self.support = self.sign * max(balance.share, SUSPECT / 2)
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
