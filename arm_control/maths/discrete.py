"""These functions discretise linear systems, and compensate them for a low-pass filter."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.settings.kinds import POSITIVE


def zoh(A: ArrayLike, B: ArrayLike, dt: float) -> tuple[Array, Array]:
    """Discretise dx/dt = A x + B u exactly, for an input that is held over each step.

    This is the zero-order hold: [Ad Bd; 0 I] = exp([A B; 0 0] dt). A may be singular.

    Args:
        A: The state matrix, shape (n, n).
        B: The input matrix, shape (n, m).
        dt: The length of a step, s.

    Returns:
        Ad and Bd, for which the next state is Ad x + Bd u.

    Raises:
        ArmControlError: A matrix has the wrong shape or is not finite, or a time is not positive.
    """
    A, B = _system(A, B)
    n, size = len(A), len(A) + B.shape[1]
    block = np.zeros((size, size))
    block[:n, :n], block[:n, n:] = A, B
    exponential = expm(block * POSITIVE.check("dt", dt))
    return exponential[:n, :n].copy(), exponential[:n, n:].copy()


def compensate_lowpass(
    A: ArrayLike, B: ArrayLike, tau: float, dt: float | None = None
) -> tuple[Array, Array]:
    """Return A' and B' such that a low-pass filter fed A' x + B' u follows dx/dt = A x + B u.

    In continuous time, A' = tau A + I and B' = tau B.

    Args:
        A: The state matrix, shape (n, n).
        B: The input matrix, shape (n, m).
        tau: The filter's time constant, s.
        dt: The interval at which the filter is stepped, s, for which the result is then exact.
            Without it the result is the one for continuous time.

    Raises:
        ArmControlError: A matrix has the wrong shape or is not finite, or a time is not positive.
    """
    A, B = _system(A, B)
    tau = POSITIVE.check("tau", tau)
    if dt is None:
        return tau * A + np.eye(len(A)), tau * B
    Ad, Bd = zoh(A, B, dt)
    gain = lowpass_gain(tau, dt)
    return lowpass_input(np.eye(len(A)), Ad, gain), Bd / gain


def lowpass_gain(tau: float, dt: float) -> float:
    """Return 1 - exp(-dt / tau): the share of the gap to its input that a filter closes in a step.

    Args:
        tau: The filter's time constant, s. Zero means that there is no filter.
        dt: The length of the step, s.
    """
    return -math.expm1(-dt / tau) if tau > 0 else 1.0


def lowpass_input(present: Array, wanted: Array, gain: float) -> Array:
    """Return the input that takes a low-pass filter from ``present`` to ``wanted`` in one step.

    ``gain`` is the filter's `lowpass_gain`.
    """
    return present + (wanted - present) / gain


def _system(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    A = as_array(A, "A", None, None)
    if A.shape[0] != A.shape[1] or not A.size:
        raise ArmControlError(f"A must be square, got shape {A.shape}")
    return A, as_array(B, "B", len(A), None)
