"""These records hold the state of adaptation's Kalman filter, and say where each parameter is."""

from typing import Annotated, NamedTuple

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline
from arm_control.maths.signatures import Layout, Matrices, Matrix, Vector
from arm_control.model.kinematics import BODY, Bodies

MEAN, PRIOR, SPREAD, DRIFT, LOWEST, HIGHEST, ROW, GAIN = range(8)
"""These are the rows of ``Belief.theta``. SPREAD is the prior's standard deviation, DRIFT is the
variance added in each second, and the last two are scratch. A force's PRIOR is how much of it may
be resisted."""
STEPS, SINCE, KNOCK = range(3)
"""These are the places in ``Belief.clock``: the steps filtered, the time since the last update in
s, and the variance of force that a recent impact allows for in N²."""
FORCE = 4
"""The force's three components begin this far after the tool's mass in theta."""


class Belief(NamedTuple):
    """This holds the estimate of the parameters, its covariance ``P``, and the filter's memory."""

    theta: Matrix
    P: Matrix
    Y: Matrices  # the regressor: as it is, and after each stage. Two more columns: see _regress
    efforts: Matrices  # a ring of filtered efforts, and their rates
    clock: Vector
    load: Vector  # the efforts that resist the part of the force which may be the model's error


class Models(NamedTuple):
    """This holds the bodies as they were loaded, and as they are believed to be."""

    given: Bodies
    learned: Annotated[Records, Layout(BODY, 1)]
    stepped: Annotated[Records, Layout(BODY, 1)]
    """The learned bodies, with the added inertia that keeps heavy damping stable."""


@inline
def layout(bodies: Records, n: int) -> tuple[int, int, int, int, int]:
    """Return where the tool, rotors, viscous and Coulomb friction, and delay begin in theta."""
    tool = len(bodies) - 1
    rotor = tool + FORCE + 3
    return tool, rotor, rotor + n, rotor + 2 * n, rotor + 3 * n


@inline
def bounded(theta: Array, k: int) -> float:
    """Return the mean of parameter ``k``, clipped to its bounds."""
    return float(min(max(theta[MEAN, k], theta[LOWEST, k]), theta[HIGHEST, k]))
