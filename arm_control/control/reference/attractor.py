"""The point attractor that smooths a jump of the target."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.discrete import zoh


def attractor_system(alpha: float) -> tuple[Array, Array]:
    """Return A and B of the critically damped attractor with the gain ``alpha``, in 1/s.

        x'' = alpha (beta (x* - x) - x'),    beta = alpha / 4

    The state is (x, x') and the input is the target x*, so A has shape (2, 2) and B (2, 1).
    """
    stiffness = alpha * alpha / 4
    return np.array([[0.0, 1.0], [-stiffness, -alpha]]), np.array([[0.0], [stiffness]])


class Attractor:
    """A point attractor in which the reference's offset from the target decays.

    The discretisation is exact, so it is stable at any rate and gain. An offset has two rows,
    position and velocity, and a column for each coordinate.

    Args:
        alpha: The attractor's gain, in 1/s.
        dt: The control period, in s.
    """

    def __init__(self, alpha: float, dt: float) -> None:
        self.A, B = attractor_system(alpha)
        self._Ad = zoh(self.A, B, dt)[0]
        self.offset = np.zeros((2, 0))

    def start(self, offset: Array, span: Array) -> None:
        """Begin again from ``offset``. ``span`` is the largest jump to expect in each column."""
        self.offset = offset

    def advance(self) -> None:
        """Take one control step."""
        self.offset = self._Ad @ self.offset

    def motion(self) -> Array:
        """Return the offset's position, velocity and acceleration, as three rows."""
        return np.vstack([self.offset, self.A[1] @ self.offset])
