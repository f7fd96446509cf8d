"""Turning callers' lists and arrays into checked float arrays."""

import math
import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arm_control.errors import ArmControlError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = Any
"""A structured array. Kernels read its fields as attributes, Python by name."""
FLOAT = np.dtype(np.float64)
"""For hot paths: NumPy converts to this sooner than to ``float``."""


def as_array(value: ArrayLike, name: str, *shape: int | None) -> Array:
    """Return a new, finite float array of this shape. ``None`` accepts any length."""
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


def frozen(array: ArrayLike) -> Array:
    """Return a read-only float copy."""
    result = np.array(array, dtype=np.float64)
    result.flags.writeable = False
    return result


def read_only(array: Records) -> Records:
    """A view that cannot be written to, and follows what the array's owner writes."""
    view = array.view()
    view.flags.writeable = False
    return view


def fixed_shapes(named: Any) -> Records:
    """A named tuple of arrays as an array of one record, whose shapes a kernel is compiled for."""
    fields = [(name, part.dtype, part.shape) for name, part in named._asdict().items()]
    return np.array([tuple(named)], np.dtype(fields, align=True))
