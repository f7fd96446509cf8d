"""Linear systems in discrete time, and behind a low-pass filter."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.settings.kinds import POSITIVE


def zoh(A: ArrayLike, B: ArrayLike, dt: float) -> tuple[Array, Array]:
    """Discretise dx = A x + B u exactly, for an input held over ``dt``. A may be singular."""
    A, B = _system(A, B)
    n, size = len(A), len(A) + B.shape[1]
    block = np.zeros((size, size))
    block[:n, :n], block[:n, n:] = A, B
    exponential = expm(block * POSITIVE.check("dt", dt))
    return exponential[:n, :n].copy(), exponential[:n, n:].copy()


def compensate_lowpass(
    A: ArrayLike, B: ArrayLike, tau: float, dt: float | None = None
) -> tuple[Array, Array]:
    """Return A', B' such that a low-pass filter fed A' x + B' u follows dx = A x + B u.

    ``tau`` is the filter's time constant. With ``dt`` the result is exact for a filter that is
    stepped at that interval; without, it is the continuous rule.
    """
    A, B = _system(A, B)
    tau = POSITIVE.check("tau", tau)
    if dt is None:
        return tau * A + np.eye(len(A)), tau * B
    Ad, Bd = zoh(A, B, dt)
    gain = lowpass_gain(tau, dt)
    return lowpass_input(np.eye(len(A)), Ad, gain), Bd / gain


def lowpass_gain(tau: float, dt: float) -> float:
    """1 - exp(-dt/tau): the share of the gap to its input that a filter closes in one step."""
    return -math.expm1(-dt / tau) if tau > 0 else 1.0


def lowpass_input(present: Array, wanted: Array, gain: float) -> Array:
    """The discrete rule: the input that takes a filter from ``present`` to ``wanted`` in a step."""
    return present + (wanted - present) / gain


def _system(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    A = as_array(A, "A", None, None)
    if A.shape[0] != A.shape[1] or not A.size:
        raise ArmControlError(f"A must be square, got shape {A.shape}")
    return A, as_array(B, "B", len(A), None)
