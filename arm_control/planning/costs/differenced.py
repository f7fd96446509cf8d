"""This term squares a user's residual, and finds its derivatives by forward differences.

The differencing is compiled once, and reaches the residual through a closure. To difference in a
joint, it moves the tip's pose along that joint's Jacobian, and so needs no more kinematics.
"""

import math
import reprlib
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError, warn
from arm_control.maths.arrays import Array, Mask
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.linear import copy
from arm_control.maths.vec3 import ZERO, Vec, add, cross, mat, scale, transpose, vec
from arm_control.model.kinematics import jacobian_column, tip_of
from arm_control.model.robot import Robot
from arm_control.planning.costs.closures import Closure, binding, call
from arm_control.planning.costs.compiling import ResidualFunction, compile_residual
from arm_control.planning.costs.term import Rollout, Term, add_square

_STEP = 1e-7  # Rounding and curvature then spoil a derivative about equally, in its eighth digit.


class _Probe(NamedTuple):
    """This holds the residual's closure, the arrays that are bound to it, and scratch."""

    entry: NDArray[np.int64]
    point: Array  # t, q, dq and u
    tip: Array
    values: Array
    centre: Array  # the values at the knot itself
    jacobian: Array
    failed: Mask  # whether the residual has failed; ``point`` and ``tip`` then say where


@inline
def _put_point(rollout: Rollout, probe: _Probe, knot: int, moved: int, step: float) -> None:
    """Fill in the residual's arguments, with the variable ``moved`` of (q, dq, u) a step on.

    All are written each time, so the residual may do as it likes with them.
    """
    n = rollout.u.shape[1]
    probe.point[0] = rollout.start[0] + knot * rollout.dt
    copy(probe.point[1 : 1 + 2 * n], rollout.x[knot])
    copy(probe.point[1 + 2 * n :], rollout.u[knot])
    probe.point[1 + moved] += step
    frames = rollout.frames[knot]
    origin = vec(tip_of(frames).origin)
    linear, angular = jacobian_column(frames[moved], origin) if moved < n else (ZERO, ZERO)
    turn = scale(step, angular)
    x, y, z = transpose(mat(tip_of(frames).rotation))
    _put_column(probe.tip, 0, add(x, cross(turn, x)), 0.0)
    _put_column(probe.tip, 1, add(y, cross(turn, y)), 0.0)
    _put_column(probe.tip, 2, add(z, cross(turn, z)), 0.0)
    _put_column(probe.tip, 3, add(origin, scale(step, linear)), 1.0)


@inline
def _put_column(pose: Array, j: int, column: Vec, last: float) -> None:
    pose[0, j], pose[1, j], pose[2, j] = column
    pose[3, j] = last


@inline
def _evaluate(rollout: Rollout, probe: _Probe, knot: int, moved: int, step: float) -> bool:
    """Fill in ``probe.values``, and return whether they are sound. If not, note where."""
    _put_point(rollout, probe, knot, moved, step)
    sound = call(probe.entry[0], probe.entry[1], 0, 0) == len(probe.values)
    for i in range(len(probe.values)):
        sound = sound and math.isfinite(probe.values[i])
    if not sound:
        probe.failed[0] = True
        _put_point(rollout, probe, knot, moved, step)
    return bool(sound)


@routine
def _cost(rollout: Rollout, probe: _Probe, weight: float, knot: int, expanding: int) -> float:
    if knot == len(rollout.u):
        return 0.0
    if probe.failed[0] or not _evaluate(rollout, probe, knot, 0, 0.0):
        return math.nan
    cost = 0.0
    for i in range(len(probe.values)):
        probe.centre[i] = probe.values[i]
        cost += weight * probe.values[i] ** 2
    if not expanding:
        return cost
    nx = rollout.x.shape[1]
    for j in range(probe.jacobian.shape[1]):
        step = _STEP * max(1.0, abs(rollout.x[knot, j] if j < nx else rollout.u[knot, j - nx]))
        if not _evaluate(rollout, probe, knot, j, step):
            return math.nan
        for i in range(len(probe.values)):
            probe.jacobian[i, j] = (probe.values[i] - probe.centre[i]) / step
    for i in range(len(probe.values)):
        add_square(rollout.derivatives, weight, probe.centre[i], probe.jacobian[i])
    return cost


_bind_cost = binding(_cost)


@kernel
def _bind(words: Array, rollout: Rollout, probe: _Probe, weight: float) -> None:
    _bind_cost(words, (rollout, probe, weight))


class DifferencedTerm(Term):
    """This term is ``weight * dt * |function(t, q, dq, u, tip)|²``. Errors call it ``name``."""

    def __init__(
        self, name: str, function: ResidualFunction, weight: float, robot: Robot, rollout: Rollout
    ) -> None:
        super().__init__()
        if not callable(function):
            raise ArmControlError(f"{name} must give a function, got {reprlib.repr(function)}")
        self._robot = robot
        self._rollout = rollout
        self._weight = weight * rollout.dt
        self._compiled = compile_residual(function)
        self._python = _Interpreted(name, function)

    def begin(self, q: Array, dq: Array) -> None:
        """Run the residual once as Python, to learn its length and to refuse a faulty one."""
        python, compiled = self._python, self._compiled
        point = np.concatenate([self._rollout.start, q, dq, self._robot.gravity(q)])
        tip = self._robot.tip_pose(q)
        values = python.evaluate(point, tip)
        residual = self._residual = Closure()
        if compiled.binder:
            residual.bind(compiled.binder, point, tip, values)
        else:
            residual.bind_python(partial(python.fill, point, tip, values))
        if compiled.refusal:
            reason, compiled.refusal = compiled.refusal, ""
            warn(f"{python.name} runs as Python, which is slow, as numba refuses it: {reason}")
        jacobian = np.zeros((len(values), 3 * len(q)))
        failed = np.zeros(1, bool)
        self._probe = _Probe(residual.entry, point, tip, values, values.copy(), jacobian, failed)
        self.bind(_bind, self._rollout, self._probe, self._weight)

    def require_sound(self) -> None:
        """Raise if the residual failed. Compiled code cannot say why, so Python tries it there."""
        probe, python = self._probe, self._python
        if not probe.failed[0]:
            return
        probe.failed[0] = False
        if error := python.error:
            python.error = None
            raise error
        python.evaluate(probe.point, probe.tip, len(probe.values))
        raise ArmControlError(
            f"{python.name} failed at t = {probe.point[0]:g} s as numba compiled it, though not as "
            "Python; its result must depend on its arguments alone"
        )


class _Interpreted:
    """This class runs a residual as Python, and checks what it gives."""

    def __init__(self, name: str, function: ResidualFunction) -> None:
        self.name = name
        self._function = function
        self.error: BaseException | None = None
        """This is what `fill` could not raise through the solver."""

    def evaluate(self, point: Array, tip: Array, length: int | None = None) -> Array:
        """Return the residual as a new vector, which must be finite and have any given length."""
        t = float(point[0])
        q, dq, u = point[1:].reshape(3, -1).copy()
        try:
            with np.errstate(all="ignore"):
                given = self._function(t, q, dq, u, tip.copy())
        except Exception as error:
            raise self._refusal(point, f"raised {type(error).__name__}: {error}") from error
        try:
            values = np.asarray(given).astype(float, casting="same_kind").ravel()
        except (TypeError, ValueError):
            problem = f"must return a number or a flat sequence of them, got {reprlib.repr(given)}"
            raise self._refusal(point, problem) from None
        if length not in (None, len(values)):
            raise self._refusal(point, f"changed its length from {length} to {len(values)}")
        if not all(map(math.isfinite, values.tolist())):
            raise self._refusal(point, f"is not finite: {reprlib.repr(values.tolist())}")
        return values

    def fill(self, point: Array, tip: Array, values: Array) -> float:
        """Do for the solver what a compiled residual does."""
        try:
            values[:] = self.evaluate(point, tip, len(values))
        except BaseException as error:  # Even Ctrl-C has to wait until the solver has returned.
            self.error = error
            return math.nan
        return len(values)

    def _refusal(self, point: Array, problem: str) -> ArmControlError:
        q = point[1:].reshape(3, -1)[0].round(3).tolist()
        return ArmControlError(f"{self.name} {problem} (at t = {point[0]:g} s and q = {q})")
