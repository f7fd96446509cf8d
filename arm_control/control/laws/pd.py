"""Joint PD."""

from functools import cached_property

from arm_control.control.controller import Controller
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.kinematics import of_joints


class JointPD(Controller):
    """u = M (ddq* + kp (q* - q) + kv (dq* - dq)) + g, with Coriolis and damping as options."""

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Follow the setpoint. Far from it, the stiffness term is a bounded speed."""
        velocity = setpoint.velocity + self.approach(q, setpoint.position)
        u = self.effort_for(setpoint.acceleration + self.gains.kv * (velocity - dq), dq)
        return self.undamped(u, velocity - dq)

    def undamped(self, u: Array, lag: Array) -> Array:
        """Cancel damping at the wanted velocity, ``lag`` more than the measured one.

        At the measured one, a delay or too high a figure would make the arm ring.
        """
        return u + self.options.damping_compensation * self._damping * lag

    def effort_for(self, ddq: Array, dq: Array) -> Array:
        """Inverse dynamics, less the terms that the options switch off."""
        terms, options = self.dynamics, self.options
        if options.coriolis and options.damping_compensation == 1:
            return terms.M.dot(ddq) + terms.bias
        damping = self._damping * dq
        support = terms.bias - damping if options.coriolis else terms.gravity
        return terms.M.dot(ddq) + support + options.damping_compensation * damping

    @cached_property
    def _damping(self) -> Array:
        """A view, which follows what adaptation learns."""
        return of_joints(self.dynamics.bodies, "damping")
