"""Joint-space PD control, with the gains scaled by the mass matrix."""

import numpy as np

from arm_control.control.approach import Gains, approach
from arm_control.control.controller import Controller
from arm_control.control.records import Setpoint
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import FLOAT, Array
from arm_control.maths.jit import step_kernel
from arm_control.maths.linear import inner
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.dynamics import Terms


class JointPD(Controller):
    """Joint PD with gravity compensation.

        v = dq* + kp / kv (q* - q)
        u = M (ddq* + kv (v - dq)) + g + C + D v

    A star marks the setpoint. Far from it, the position term of v is a bounded speed. The options
    say whether the Coriolis term C is included, and how much of the joint damping D. Damping is
    cancelled at the wanted velocity. At the measured one, a delay or too high a D would make the
    arm oscillate.
    """

    needs_every_drive = True

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the PD efforts."""
        # A subclass may pass its own state or setpoint, in any layout.
        q, dq = np.ascontiguousarray(q, FLOAT), np.ascontiguousarray(dq, FLOAT)
        motion = np.ascontiguousarray(setpoint.motion, FLOAT)
        n, options = self.robot.n, self.options
        if motion.shape != (3, n) or not q.shape == dq.shape == (n,):
            raise ArmControlError(f"joint PD needs a state and a setpoint of {n} joints")
        model = options.coriolis, options.damping_compensation
        out = np.empty((2, n))
        _effort(self.dynamics.terms, self.gains, model, motion, q, dq, out)
        return np.asarray(out[0])


@step_kernel
def _effort(
    terms: Terms,
    gains: Gains,
    model: tuple[bool, float],
    motion: Matrix,
    q: Vector,
    dq: Vector,
    out: Matrix,
) -> None:
    """Fill in the law's efforts, as the first row of ``out``. The second is scratch."""
    coriolis, cancelled = model
    u, ddq = out[0], out[1]
    approach(terms, gains, q, motion[0], u)
    for i in range(len(q)):
        velocity = motion[1, i] + u[i]
        damping = terms.bodies[i].damping
        ddq[i] = motion[2, i] + gains.kv * (velocity - dq[i])
        support = terms.bias[i] - damping * dq[i] if coriolis else terms.gravity[i]
        u[i] = support + cancelled * damping * velocity
    for i in range(len(q)):
        u[i] += inner(terms.M[i], ddq)
