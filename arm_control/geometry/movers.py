"""This module has the record of a solid that moves, by which kernels find it at a future time."""

from typing import Annotated, TypeAlias

import numpy as np

from arm_control.geometry.queries import Space
from arm_control.maths.arrays import Records
from arm_control.maths.jit import routine
from arm_control.maths.signatures import Layout
from arm_control.maths.vec3 import add, put_vec, scale, vec

MOVER = np.dtype(
    [
        ("solid", np.int64),  # This is the solid's index in `Space.solids`.
        ("centre", float, 3),  # The solid is here now, in m in the root link's frame.
        ("velocity", float, 3),  # It moves at this velocity, in m/s, and does not turn.
    ]
)
Movers: TypeAlias = Annotated[Records, Layout(MOVER, 1)]


@routine
def place_movers(space: Space, movers: Records, ahead: float) -> None:
    """Put each moving solid where it will be ``ahead`` seconds from now."""
    for k in range(len(movers)):
        mover = movers[k]
        centre = add(vec(mover.centre), scale(ahead, vec(mover.velocity)))
        put_vec(space.solids[mover.solid].centre, centre)
