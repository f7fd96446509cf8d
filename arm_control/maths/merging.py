"""This module has the decorator for a compiled helper that mostly calls large routines."""

from typing import cast

from numba import njit

from arm_control.maths.jit import F


def merged(function: F) -> F:
    """Make a helper part of its one caller before that is compiled.

    An `inline` or a `routine` is first compiled by itself, with a copy of all that it calls, which
    takes seconds if that is a collision check.
    """
    return cast(F, njit(inline="always")(function))
