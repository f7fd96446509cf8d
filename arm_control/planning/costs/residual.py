"""This module defines the cost that a user gives as a plain function."""

import pickle
import reprlib
from pathlib import Path
from typing import Any

from numba import cloudpickle

from arm_control.errors import ArmControlError
from arm_control.model.robot import Robot
from arm_control.planning.costs.compiling import ResidualFunction
from arm_control.planning.costs.cost import Cost


class Residual(Cost):
    """This cost is ``weight * dt * |function(t, q, dq, u, tip)|²`` at each step.

    numba compiles the function into the solver. One that it cannot compile runs as Python, with a
    warning. One that raises, changes its length or is not finite makes the solve raise
    `ArmControlError`.

    Args:
        function: It takes the time in s, the joint positions, velocities and efforts, shape (n,),
            and the tip's (4, 4) pose in the root link's frame. It returns a number, or a tuple,
            list or array of them.
        weight: The factor on the squared residual.

    Raises:
        ArmControlError: The function cannot be called, or the weight is negative.
    """

    def __init__(self, function: ResidualFunction, weight: float = 1.0) -> None:
        super().__init__(weight)
        if not callable(function):
            raise ArmControlError(
                f"a Residual takes a function of (t, q, dq, u, tip), got {reprlib.repr(function)}"
            )
        self.function = function

    def residual(self, robot: Robot) -> ResidualFunction:
        """Return the function."""
        return self.function

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))  # Plain pickle cannot take a lambda.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Residual":
        other = object.__new__(type(self))
        vars(other).update(vars(self))  # A function is shared, as it is by any deep copy.
        return other

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        code = getattr(self.function, "__code__", None)
        place = f" at {Path(code.co_filename).name}:{code.co_firstlineno}" if code else ""
        return f"Residual({name}{place})"
