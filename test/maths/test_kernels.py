"""The way into a kernel, and the arithmetic that is done four numbers at a time."""

import ctypes
import subprocess
import sys

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

from arm_control.maths.jit import kernel
from arm_control.maths.linear import factor
from arm_control.maths.lowering import layouts
from arm_control.maths.padded import add_lower_product, padded, product, solve_columns
from arm_control.runtime.precompile import compile_kernels, compile_later


@kernel
def weighted_ends(pair, weight):
    values, more = pair
    return weight * (values.flat[0] + 10 * values.flat[values.size - 1]) + more


@kernel
def last_of(records):
    return records[len(records) - 1].x


@kernel
def products(A, B, S, L, C, lower, X):
    product(C, A, B)
    add_lower_product(lower, B, B)
    factor(S, L)
    solve_columns(X, L, B, -2.0)


def test_a_kernel_never_misreads_arguments_that_differ_from_the_last():
    floats, locked = np.arange(1.0, 7.0), np.arange(2.0, 5.0)
    locked.flags.writeable = False
    arrays = [floats, floats.astype(np.int64), floats.astype(np.float32), floats[::-2], locked]
    arrays += [floats.reshape(2, 3), np.asfortranarray(floats.reshape(2, 3))]
    for _ in range(2):
        for values in arrays:
            assert weighted_ends((values, 0.25), 2.0) == 2 * (values.flat[[0, -1]] @ [1, 10]) + 0.25
    for weight in (True, 3, 0.5, np.int64(2)):
        assert weighted_ends((floats.astype(np.int64), 1), weight) == weight * 61 + 1
    for padding in (1, 3, 1):
        records = np.zeros(4, [("padding", float, (padding,)), ("x", float)])
        records["x"] = [1, 2, 3, 4 + padding]
        assert last_of(records) == 4 + padding


@pytest.mark.parametrize("wrong", [(None, 1.0), ("text", 1.0), (np.ones(2),), np.ones(2)[0]])
def test_what_a_kernel_cannot_take_raises(wrong):
    assert weighted_ends((np.ones(2), 0.0), 1.0) == 11
    with pytest.raises(Exception, match=r"nopython|tuple"):
        weighted_ends(wrong, 1.0)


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


@pytest.mark.parametrize("struct", ["TUPLE", "DTYPE", "ARRAY"])
def test_the_check_notices_one_more_field_anywhere(monkeypatch, struct):
    assert layouts.layouts_hold()
    fields = list(getattr(layouts, struct).items())
    for place in range(len(fields)):
        longer = [*fields[:place], ("extra", ctypes.c_ssize_t), *fields[place:]]
        monkeypatch.setattr(layouts, struct, dict(longer))
        assert not layouts.layouts_hold(), fields[place]


def test_a_reach_runs_on_plain_numba_where_the_layouts_differ():
    program = """
import ctypes
from arm_control.maths.lowering import layouts
layouts.TUPLE = {**layouts.HEAD, "length": ctypes.c_ssize_t, "a": ctypes.c_ssize_t,
                 "b": ctypes.c_ssize_t, "items": ctypes.c_void_p * 0}
from arm_control import load_robot, simulate
from arm_control.maths.lowering.entry import BORROWING
print(BORROWING, simulate(load_robot("three_link"), "osc", [0.3, 0, 0.2]).status.state)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=280)
    assert result.stdout.split() == [b"False", b"reached"], result.stderr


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
