"""The way into a kernel, and the arithmetic that is done four numbers at a time."""

import os
import subprocess
import sys
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np
import psutil
import pytest
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal

from arm_control import ArmControlError, load_robot, make_controller
from arm_control.maths.arrays import frozen
from arm_control.maths.jit import kernel, step_kernel
from arm_control.maths.linear import factor, inner
from arm_control.maths.padded import add_lower_product, padded, product, solve_columns
from arm_control.maths.signatures import Matrix, Vector, conformed
from arm_control.runtime.precompile import compile_kernels, compile_later


class Line(NamedTuple):
    slopes: Vector
    offset: float


def height(line: Line, points: Matrix, row: int) -> float:
    return inner(line.slopes, points[row]) + line.offset


def strided(array):
    """The same numbers, with a NaN between each and the next in memory."""
    return np.stack([array, np.full_like(array, np.nan)], axis=-1)[..., 0]


@kernel
def products(A, B, S, L, C, lower, X):
    product(C, A, B)
    add_lower_product(lower, B, B)
    factor(S, L)
    solve_columns(X, L, B, -2.0)


def test_a_kernel_compiles_again_only_for_arguments_that_it_cannot_convert():
    def weighted_last(values: Vector, weight: float, more: tuple[float]) -> float:
        return weight * values[len(values) - 1] + more[0]

    compiled, values = kernel(weighted_last), np.array([1.0, 4.0])
    assert compiled(frozen(values), 2, (1,)) == 9
    with event.install_recorder("numba:compile") as compiles:
        assert compiled(values, 0.5, (0.25,)) == 2.25
    assert not compiles.buffer
    for other in (values.astype(np.int64), strided(values)):
        assert compiled(other, 0.5, (0.25,)) == 2.25


def test_a_step_kernel_has_the_types_that_it_declares_whatever_it_is_first_given():
    compiled, points = step_kernel(height), np.array([[1.0, 2.0], [3.0, 4.0]])
    assert compiled((np.array([1.0, 10.0]), 1), points, 0) == 22
    assert compiled(Line(np.array([1.0, 10.0]), 0.5), points, np.int64(1)) == 43.5


@pytest.mark.parametrize("slopes", [np.ones(2, int), strided(np.ones(2)), np.ones((1, 2)), [1.0]])
def test_a_step_kernel_names_a_first_argument_that_it_would_misread(slopes):
    with pytest.raises(TypeError, match=r"height's line\.slopes must be a contiguous 1-D array"):
        step_kernel(height)((slopes, 0.0), np.ones((1, 2)), 0)


def test_a_conformed_record_is_read_correctly():
    compiled, points = step_kernel(height), np.array([[1.0, 2.0]])
    for slopes in (np.array([1, 10]), strided(np.array([1.0, 10.0])), [1, 10]):
        assert compiled(conformed(Line(slopes, 0.5)), points, 0) == 21.5
    with pytest.raises(ArmControlError, match="slopes must be a 1-D array"):
        conformed(Line(np.ones((2, 1)), 0.0))


def test_compiling_leaves_numba_as_it_was_for_other_code():
    before = numba.config.OPT, numba.config.LOOP_VECTORIZE
    assert numba.njit(lambda a: inner(a, a))(np.ones(3, np.int16)) == 3
    assert before == (numba.config.OPT, numba.config.LOOP_VECTORIZE)


@pytest.mark.parametrize("layout", [strided, np.asfortranarray, lambda a: a.astype(np.int64)])
def test_a_law_reads_its_callers_arrays_in_any_layout(layout):
    robot = load_robot("three_link")
    osc, q, dq = make_controller("osc", robot), np.array([0.0, 1, 1]), np.array([1.0, 0, -1])
    osc.set_target([0.3, 0, 0.2])
    osc.step(0.0, q, dq)
    arrays = {"motion": np.eye(3, 6), "rotation": np.eye(3)[[1, 2, 0]], "joints": dq, "posture": -q}
    plain = replace(osc.last.setpoint, **arrays)
    odd = replace(plain, **{name: layout(array) for name, array in arrays.items()})
    assert_array_equal(osc.effort(0.0, layout(q), layout(dq), odd), osc.effort(0.0, q, dq, plain))
    assert_array_equal(osc.approach(layout(q), layout(dq)), osc.approach(q, dq))
    with pytest.raises(ArmControlError, match="1-D"):
        osc.effort(0.0, q, dq[:, None], plain)
    with pytest.raises(ArmControlError, match="1-D"):
        osc.approach(q, dq[:, None])


def test_every_stage_gives_its_kernels_the_arrays_that_they_declare():
    program = """
import numpy as np
from arm_control import Scene, Sphere, Target, Trajectory, load_robot, make_controller, simulate
from arm_control import plan_path, plan_reach
from arm_control.control.laws.osc import OSC
from arm_control.planning.ik.search import Directions

class InWholeNumbers(OSC):
    def task_space(self):
        return Directions(np.eye(3, dtype=int, order="F"), np.eye(3, dtype=int, order="F"))

robot = load_robot("three_link")
scene, tip = Scene([Sphere(0.05, [0.3, 0, -0.2])]), robot.tip_pose(robot.home + 0.2)[:3, 3]
tasks = [tip, Trajectory([0.1], [robot.home + 0.01]), Target(tip, wrench=[0, 0, -5])]
controllers = [
    InWholeNumbers(robot, 0.002),
    *(make_controller(name, robot) for name in ("pd", "lqr", "ilqr", "mpc", "impedance")),
    make_controller("osc", robot, adapt=True, contact_limit=100, max_speed=0.2),
    make_controller("osc", robot, reference="smooth", lag_compensation=0.01),
]
plan_reach(robot, robot.home, tip, warm_start=plan_reach(robot, robot.home, tip))
plan_path(robot, robot.home, Target(joints=robot.home - 1), scene)
for controller in controllers:
    for task in tasks:
        simulate(robot, controller, task, 0.06, scene=scene)
for interface in ("position", "velocity", "mit"):
    simulate(robot, "osc", tip, 0.06, scene=scene, command_interface=interface)

from arm_control.control.approach import _approach
_approach(controller.dynamics.terms, controller.gains, np.zeros(3, int), tip, np.zeros(3))
"""
    env = {**os.environ, "ARM_CONTROL_CHECK_KERNELS": "1"}
    command = [sys.executable, "-c", program]
    result = subprocess.run(command, capture_output=True, text=True, timeout=280, env=env)
    # Only the last line is wrong. Its error shows that calls after the first were being checked.
    assert "TypeError: _approach's q must be" in result.stderr, result.stderr


@pytest.mark.parametrize("n", range(1, 10))
def test_wide_products_and_solves_match_numpy(n):
    rng, m = np.random.default_rng(n), 2 * n + 1
    A, B, C, lower, X = padded(n, n + 2), padded(n, m), padded(n + 2, m), padded(m, m), padded(n, m)
    A[:, : n + 2], B[:, :m], C[:], lower[:] = rng.normal(size=(n, n + 2)), rng.random((n, m)), 7, 1
    S = A @ A.T
    products(A, B, S, np.zeros((n, n)), C, lower, X)
    assert_allclose(C, A[:, : n + 2].T @ B, atol=1e-12)
    assert_allclose(np.tril(lower), np.tril(1 + B[:, :m].T @ B), atol=1e-12)
    assert_allclose(X, -2 * np.linalg.solve(S, B), atol=1e-8)


def test_nothing_is_compiled_for_a_cache_that_cannot_be_written(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr("arm_control.maths.jit.CACHE_FOLDER", tmp_path / "file/cache")
    before = psutil.Process().children()
    compile_kernels()
    compile_later()
    assert psutil.Process().children() == before


def test_no_task_needs_a_kernel_that_a_real_arms_controller_has_not_rehearsed():
    program = """
import gc
from numba.core.dispatcher import Dispatcher
from arm_control import Target, Trajectory, load_robot, make_controller
from arm_control.runtime.warm_up import rehearse
from arm_control.control.reference.tasks import FollowLines
from arm_control.settings.vocabulary import Settings

def loaded():
    kernels = [each for each in gc.get_objects() if type(each).__mro__.count(Dispatcher)]
    return {(each.__name__, types) for each in kernels for types in each.signatures}

rehearse(Settings(lockstep=False), robot := load_robot())
before, home = loaded(), robot.home
for task in (
    Target(joints=home + 0.2), Target([3, 0, 0]), Trajectory([1], [home + 0.1]),
    FollowLines([Target([0.4, 0, 0]), Target([0.4, 0, -0.2])]),
    Target([0.4, 0, 0], wrench=[0, 0, -5]),
):
    controller, q, dq = make_controller("osc", robot), home, 0 * home
    controller.set_target(task)
    for i in range(1000):
        controller.step(i * controller.dt, q, dq)
        dq = dq + controller.dt * controller.last.command.expected
        q = q + controller.dt * dq
print(bool(before), *(name for name, _ in loaded() - before))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=280)
    assert result.stdout.split() == [b"True"], result.stderr
