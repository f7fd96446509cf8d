"""The motion that holds an arm with passive joints: in balance, or with those joints swinging."""

import math

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import Brake
from arm_control.control.reference.motions.motion import (
    Motion,
    PolicySetpoint,
    Segment,
    StartState,
    rest_at,
)
from arm_control.maths.arrays import Array
from arm_control.model.passive import resting_posture
from arm_control.planning.balance import Balancer, balancer_at

CAUGHT = 0.3
"""An arm is sure to be balanced if no joint will swing farther than this, in rad."""
# Beyond this swing, in rad, the linear model means nothing, and its gain would only flail the arm.
_LOST = 1.5
# Balancing has this share of the loop's frequency. It then needs the least effort to catch a lean.
_PACE = 0.25


def balancer_for(start: StartState, q: Array) -> Balancer | None:
    """Return the regulator for an equilibrium of a motion's arm, or None if there can be none."""
    return balancer_at(start.robot, q, start.period, _PACE * math.sqrt(start.options.kp))


class Balance(Motion):
    """A motion that balances an arm if it can, and otherwise brakes the driven joints.

    Args:
        start: The state from which the motion begins.
        goal: An equilibrium to hold, in rad or m, shape (n,). To lose it is a ``problem``. With
            none, the arm is balanced only if it stands at an equilibrium from which it would fall.
    """

    def __init__(self, start: StartState, goal: Array | None = None) -> None:
        self._start = start._replace(previous=None)
        self._passive = start.robot.passive
        self._has_goal = goal is not None
        place = resting_posture(start.robot.bodies, start.q, False) if goal is None else goal
        self.segment = Segment(rest_at(place))
        self.balancer = balancer = balancer_for(start, place)
        """The regulator, for as long as it holds the arm."""
        self._brake: Brake | None = None
        if balancer and goal is None:
            self.balancer = balancer if balancer.unstable else None
        elif not balancer and goal is not None:
            self.problem = "the drives have no hold on the passive joints at the target"

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the equilibrium with its gain, or a setpoint that leaves passive joints free."""
        balancer = self.balancer
        if balancer and balancer.excursion(q, dq) < _LOST:
            rest = self.segment.goal
            period = self._start.period
            return PolicySetpoint(rest.motion, rest.joints, gain=balancer.gain, period=period)
        if not self._brake:
            if balancer and self._has_goal:
                self.problem = "the arm has lost its balance"
            self.balancer = None
            self._brake = Brake(self._start._replace(t=t, q=q, dq=np.where(self._passive, 0.0, dq)))
        stop = self._brake.setpoint(t, q, dq)
        if self.timed and not self._brake.timed and not self._has_goal:
            self.segment = Segment(rest_at(resting_posture(self._start.robot.bodies, stop.joints)))
        self.timed = self._brake.timed
        motion = np.where(self._passive, [q, dq, 0 * q], stop.motion)
        return Setpoint(motion, self.segment.goal.joints, moving=stop.moving)
