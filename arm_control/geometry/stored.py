"""This module keeps what is slow to compute about shapes in the user's cache, by its content."""

import hashlib
import io
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.files import cache_home, write_whole
from arm_control.maths.arrays import Array


def stored(content: bytes, compute: Callable[[], Array]) -> Array:
    """Return what ``compute`` gives. ``content`` is all that it depends on, and its version."""
    path = cache_home() / "shapes" / f"{hashlib.sha256(content).hexdigest()[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path), float)
    result = compute()
    data = io.BytesIO()
    np.save(data, result)
    with suppress(OSError, ArmControlError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data.getvalue())
    return result
