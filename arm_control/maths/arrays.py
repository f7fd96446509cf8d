"""These functions turn a caller's lists and arrays into checked float arrays."""

import math
import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arm_control.errors import ArmControlError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = Any
"""This is a structured array. Kernels read its fields as attributes, Python by name."""
FLOAT = np.dtype(np.float64)
"""Hot paths use this dtype, because NumPy converts to it sooner than to ``float``."""


def as_array(value: ArrayLike, name: str, *shape: int | None) -> Array:
    """Return a new, finite, C-contiguous float array.

    Args:
        value: The numbers to convert.
        name: What an error calls the value.
        shape: The length required along each axis. ``None`` accepts any length.

    Raises:
        ArmControlError: The value is not numbers, has another shape, or is not finite.
    """
    try:
        array = np.array(value, FLOAT)
    except (TypeError, ValueError, OverflowError):
        raise ArmControlError(f"{name} must hold numbers, got {reprlib.repr(value)}") from None
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True))
    ):
        expected = str(shape).replace("None", "any")
        raise ArmControlError(f"{name} must have shape {expected}, got {array.shape}")
    # A finite sum proves every term finite, and costs a fraction of the NumPy test.
    if (
        not math.isfinite(sum((array if array.ndim == 1 else array.ravel()).tolist()))
        and not np.isfinite(array).all()
    ):
        raise ArmControlError(f"{name} must be finite, got {reprlib.repr(array.tolist())}")
    return array if array.ndim < 2 else np.ascontiguousarray(array)


def as_rows(value: ArrayLike, name: str) -> Array:
    """Return a C-contiguous 2-D float array, which is a copy only if it has to be.

    Raises:
        ArmControlError: The value, which the message calls ``name``, is not 2-D.
    """
    rows = np.ascontiguousarray(value, FLOAT)
    if rows.ndim != 2:
        raise ArmControlError(f"{name} must be a 2-D array, got shape {rows.shape}")
    return rows


def frozen(array: ArrayLike) -> Array:
    """Return a read-only float copy."""
    result = np.array(array, dtype=np.float64)
    result.flags.writeable = False
    return result


def read_only(array: Records) -> Records:
    """Return a view that cannot be written to, and that follows what the array's owner writes."""
    view = array.view()
    view.flags.writeable = False
    return view


def fixed_shapes(named: Any) -> Records:
    """Return a named tuple of arrays as an array of one record.

    The shapes are then part of the type, so a kernel is compiled for them and can unroll its loops.
    """
    fields = [(name, part.dtype, part.shape) for name, part in named._asdict().items()]
    return np.array([tuple(named)], np.dtype(fields, align=True))
