"""Joint-space PD control, with the gains scaled by the mass matrix."""

from functools import cached_property

from arm_control.control.controller import Controller
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.kinematics import of_joints


class JointPD(Controller):
    """Joint PD with gravity compensation.

        u = M (ddq* + kp (q* - q) + kv (dq* - dq)) + g

    A star marks the setpoint. Compensation of the Coriolis and damping terms is set by the options.
    """

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the PD efforts. Far from the setpoint, the position term is a bounded speed."""
        velocity = setpoint.velocity + self.approach(q, setpoint.position)
        u = self.effort_for(setpoint.acceleration + self.gains.kv * (velocity - dq), dq)
        return self.undamped(u, velocity - dq)

    def undamped(self, u: Array, lag: Array) -> Array:
        """Return ``u`` with joint damping cancelled at the wanted velocity, not the measured one.

        Cancelling at the measured velocity would make the arm oscillate if there is a delay, or if
        the model's damping is too high.

        Args:
            u: The efforts, which cancel damping at the measured velocity, in N·m or N, shape (n,).
            lag: The wanted velocity less the measured one, in rad/s or m/s, shape (n,).
        """
        return u + self.options.damping_compensation * self._damping * lag

    def effort_for(self, ddq: Array, dq: Array) -> Array:
        """Return the inverse dynamics efforts, less the terms that the options switch off.

        Args:
            ddq: The wanted joint accelerations, in rad/s² or m/s², shape (n,).
            dq: The present joint velocities, in rad/s or m/s, shape (n,).
        """
        terms, options = self.dynamics, self.options
        if options.coriolis and options.damping_compensation == 1:
            return terms.M.dot(ddq) + terms.bias
        damping = self._damping * dq
        support = terms.bias - damping if options.coriolis else terms.gravity
        return terms.M.dot(ddq) + support + options.damping_compensation * damping

    @cached_property
    def _damping(self) -> Array:
        """The joints' viscous damping, as a view that follows what adaptation learns."""
        return of_joints(self.dynamics.bodies, "damping")
