"""What adaptation believes of the arm, and where each parameter is kept."""

from typing import Annotated, NamedTuple

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline
from arm_control.maths.signatures import Layout, Matrices, Matrix, Vector
from arm_control.model.kinematics import BODY, Bodies

MEAN, PRIOR, SPREAD, DRIFT, LOWEST, HIGHEST, ROW, GAIN = range(8)
"""The rows of ``Belief.theta``. DRIFT is variance for each second; the last two are scratch.
A force's PRIOR is how much of it may be resisted."""
STEPS, SINCE, KNOCK = range(3)
FORCE = 4
"""Where the force's three parts are in theta, from the tool's mass."""


class Belief(NamedTuple):
    """The estimate, and the filter's memory."""

    theta: Matrix
    P: Matrix
    Y: Matrices  # the regressor: as it is, and after each stage. Two more columns: see _regress
    efforts: Matrices  # a ring of filtered efforts, and their rates
    clock: Vector
    load: Vector  # the efforts that resist the part of the force which may be the model's error


class Models(NamedTuple):
    """The bodies as they were loaded, and as they are believed to be."""

    given: Bodies
    learned: Annotated[Records, Layout(BODY, 1)]
    stepped: Annotated[Records, Layout(BODY, 1)]
    """The learned bodies, with the added inertia that keeps heavy damping stable."""


@inline
def layout(bodies: Records, n: int) -> tuple[int, int, int, int, int]:
    """Where the tool, rotors, viscous friction, Coulomb friction and delay begin in theta."""
    tool = len(bodies) - 1
    rotor = tool + FORCE + 3
    return tool, rotor, rotor + n, rotor + 2 * n, rotor + 3 * n


@inline
def bounded(theta: Array, k: int) -> float:
    """A parameter, within its bounds."""
    return float(min(max(theta[MEAN, k], theta[LOWEST, k]), theta[HIGHEST, k]))
