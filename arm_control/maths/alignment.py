"""This module places arrays where SIMD loads and stores never straddle a cache line."""

import numpy as np

from arm_control.maths.arrays import Records

_CACHE_LINE = 64  # bytes; NumPy itself aligns to only 16


def aligned(array: Records) -> Records:
    """Return a C-contiguous copy of an array that begins on a cache line."""
    buffer = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, buffer, -buffer.ctypes.data % _CACHE_LINE)
    copy[...] = array
    return copy
