"""The efforts that follow a plan or keep a balance, by the gains that come with the setpoint."""

import numpy as np

from arm_control.control.records import Loop, Setpoint
from arm_control.control.reference.motions.motion import PolicySetpoint
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.passive import passive_acceleration, passive_of


class PolicyFollower:
    """The part of a law that applies a `PolicySetpoint`, and that drives an underactuated arm.

    Args:
        bodies: The model of the arm, which estimation may go on changing.
        dt: The control period, in s.
    """

    def __init__(self, bodies: Records, dt: float) -> None:
        self._terms = Dynamics(bodies)
        self._dt = dt
        self._passive = passive_of(bodies)
        self._underactuated = bool(self._passive.any())

    def takes(self, setpoint: Setpoint) -> bool:
        """Return whether `effort` is to be used for a setpoint, in place of the law's own."""
        return self._underactuated or isinstance(setpoint, PolicySetpoint)

    def effort(self, q: Array, dq: Array, setpoint: Setpoint, loop: Loop) -> Array:
        """Return the efforts, in N·m or N, shape (n,).

        With a policy, they are the efforts of its motion plus its feedback. The former come from
        the model, so they are a plan's own, but smooth between its knots and with what ``adapt``
        has learned. With no policy, only the driven joints follow the setpoint.
        """
        position, velocity, ddq = setpoint.motion
        if isinstance(setpoint, PolicySetpoint):
            terms = self._terms.update(position.copy(), velocity.copy())
            feedback = self._feedback(setpoint, q - position, dq - velocity, loop)
        else:
            terms, feedback = self._terms.update(q, dq), np.zeros(len(q))
            coupling, free = passive_acceleration(terms.M, terms.bias, self._passive)
            correction = loop.gains.kv * (velocity - dq) + loop.gains.kp * (position - q)
            ddq = coupling @ (ddq + correction) + free
        return np.where(self._passive, 0.0, terms.M @ ddq + terms.bias + feedback)

    def _feedback(self, policy: PolicySetpoint, error: Array, rate: Array, loop: Loop) -> Array:
        """Return the feedback on a position's ``error`` and its ``rate``.

        An optimal gain may remove an error within one of its own steps, and so overshoots if its
        effort lasts longer or comes late. It is therefore applied to the error as it will be after
        that extra time, under this very effort: that is the implicit Euler method.
        """
        n = len(error)
        stiffness, damping = policy.gain[:, :n], policy.gain[:, n:]
        ringing = (1 - loop.bandwidth_scale) / loop.gains.kv
        late = max(self._dt - policy.period, 0.0) + max(loop.delay, ringing)
        feedback = stiffness @ (error + late * rate) + damping @ rate
        if not late:
            return np.asarray(feedback)
        M = self._terms.M
        return np.asarray(M @ np.linalg.solve(M - late * (damping + late * stiffness), feedback))
