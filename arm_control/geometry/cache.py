"""This module keeps arrays that are slow to work out from a robot's shapes, between runs."""

import hashlib
import io
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.files import cache_home, write_whole
from arm_control.maths.arrays import Array


def cached_array(content: bytes, compute: Callable[[], Array]) -> Array:
    """Return an array from the cache, or else compute it, and store it if the cache can be written.

    Args:
        content: All that the array depends on, with a version of the method that computes it.
        compute: The function that computes the array.
    """
    path = cache_home() / "shapes" / f"{hashlib.sha256(content).hexdigest()[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path), float)
    array = compute()
    data = io.BytesIO()
    np.save(data, array)
    with suppress(OSError, ArmControlError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data.getvalue())
    return array
