"""Checking, as torque drives are taken over, whether they hold the arm up themselves."""

import numpy as np

from arm_control.control.records import LastStep
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MOST_FRICTION, PERSISTENCE, SIGMAS, STILL
from arm_control.planning.ik.search import POSITION_TOLERANCE

_SUSPECT = 0.2  # of the weight: more than a URDF's masses are out by
_PROVED = 0.6  # of the weight: friction may hide the rest
_HEAVIER = 1.5  # times the gravity of the last look makes another look worth taking

RISES = (
    "the arm rises, as its drives hold it up themselves and gravity is applied twice; "
    "start again, and set drives_add_gravity to true"
)
FALLS = (
    "the arm falls with its whole weight, as its drives do not hold it up themselves; "
    "start again, and set drives_add_gravity to false"
)


class WeightCheck:
    """Tests ``drives_add_gravity`` against what the arm does.

    A wrong setting leaves the whole weight unaccounted for, which no loop can learn before the arm
    has gone far. So for a short time the momentum along gravity is balanced against the efforts::

        share = ∫ wᵀ(M·ddq + bias - u) dt / ∫ wᵀg dt,    w = g / strength²

    Friction and rotors can only take from the momentum that was commanded. Once the arm has more,
    the share is made up for at once. If it comes to most of the weight, the setting is wrong.
    Where friction could hide the weight, as on an upright arm, the look is taken again when the
    arm rests in a heavier pose.
    """

    def __init__(self, robot: Robot, drives_add_gravity: bool) -> None:
        self._robot, self._model = robot, Dynamics(robot.bodies)
        self.sign = -1.0 if drives_add_gravity else 1.0
        """Whether a wrong setting would lift the arm, 1, or drop it, -1."""
        self.support = 0.0
        """The share of the arm's weight that the drives bear, beyond what the setting says."""
        self.fault = ""
        """Why the setting is refused; empty if it is not."""
        self.done = False
        """Whether the setting has been either borne out or refused."""
        self._heaviest, self._first = 0.0, True
        self._verdict: object = None
        self.restart()

    def restart(self) -> None:
        """Drop a look that is under way, after a break in the states."""
        self._start: Array | None = None
        self.support *= self.done

    def update(self, q: Array, dq: Array, joints: Records, elapsed: float, last: LastStep) -> None:
        """Account for the effort that was applied over the last ``elapsed`` seconds."""
        if self._start is None:
            if self._first or self._worth_a_look(q, last):
                self._begin(q, dq)
            return
        terms, weights = self._model.update(q, dq), self._weights
        commanded = last.command.applied - terms.bias
        gained = terms.M @ (dq - self._dq)
        self._unexplained += gained - (commanded - self.support * terms.gravity) * elapsed
        self._weight += self.sign * terms.gravity * elapsed
        self._dq, self._time = dq, self._time + elapsed
        self._momentum += weights @ gained
        self._commanded += weights @ commanded * elapsed
        self._passive = max(self._passive, self._commanded)
        whole = weights @ self._weight
        if not whole > 0:
            return self._end(q, 0.0)
        share = min(max(weights @ self._unexplained / whole, 0.0), 1.0)
        if self._time >= PERSISTENCE:
            self._end(q, share)
        elif self.support or (self._first and self._runs_away(q, joints, whole)):
            self.support = self.sign * max(share, _SUSPECT / 2)
        return None

    def _worth_a_look(self, q: Array, last: LastStep) -> bool:
        condition, verdict, self._verdict = last.condition, self._verdict, last.condition
        if condition is verdict or not (condition.rest and condition.near) or condition.contact:
            return False
        return self._load(q) > max(_HEAVIER * self._heaviest, MOST_FRICTION / 2)

    def _load(self, q: Array) -> float:
        """Return the largest share of a drive's strength that gravity takes."""
        return float((np.abs(self._model.update(q, 0 * q).gravity) / self._robot.strength).max())

    def _begin(self, q: Array, dq: Array) -> None:
        terms = self._model.update(q, dq)
        self._start, self._dq, self._time = q, dq, 0.0
        self._weights = self.sign * terms.gravity / self._robot.strength**2
        self._unexplained, self._weight = np.zeros((2, len(q)))
        self._momentum = self._commanded = float(self._weights @ terms.M @ dq)
        self._passive = max(self._momentum, 0.0)

    def _runs_away(self, q: Array, joints: Records, whole: float) -> bool:
        """Say whether the arm surely has more momentum along gravity than it was given."""
        assert self._start is not None
        if not self._momentum - self._passive > _SUSPECT * whole:
            return False
        units, way = self._robot.survey.units, np.sign(self._weights)
        moved = way * (q - self._start) > POSITION_TOLERANCE * units + SIGMAS * joints["step"]
        return bool((moved & (way * self._dq > STILL * units)).any())

    def _end(self, q: Array, share: float) -> None:
        lifted_at_once = self._first and self.support > 0  # No load or table does that.
        noticed = bool(self.support) or (not self._first and self._load(q) > MOST_FRICTION / 2)
        if share > _PROVED and noticed and (lifted_at_once or not self._fits_tip_force(q)):
            self.fault = RISES if self.sign > 0 else FALLS
        self._heaviest = max(self._heaviest, self._load(q))
        self.done = bool(self.fault) or (self._heaviest > MOST_FRICTION and share < _PROVED)
        self.support, self._start, self._first = self.sign * bool(self.fault), None, False

    def _fits_tip_force(self, q: Array) -> bool:
        """Say whether a payload, or a table under the tip, explains the efforts much better."""
        strength = self._robot.strength
        seen, lever = self._unexplained / strength, self._robot.jacobian(q)[2] / strength
        by_force = seen - lever * (lever @ seen) / (lever @ lever + 1e-300)
        return bool(2 * np.linalg.norm(by_force) < np.linalg.norm(seen - self._weight / strength))
