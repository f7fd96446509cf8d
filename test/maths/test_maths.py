import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete
from scipy.spatial.transform import Rotation

from arm_control import ArmControlError, compensate_lowpass, gram_schmidt, zoh
from arm_control.control.reference.attractor import attractor_system
from arm_control.maths import transforms as tf


def planar(degrees, x, y):
    return tf.transform(tf.from_rpy([0, 0, np.radians(degrees)]), [x, y, 0])


def test_transforms_chain_and_invert():
    first, second = planar(45, 3, 2), planar(80, 2.5, 4)
    assert_allclose(tf.transform_point(first, [2, 2, 0]), [3, 4.8284, 0], atol=1e-4)
    assert_allclose(tf.transform_point(first @ second, [1, 2, 0]), [-0.2725, 6.2682, 0], atol=1e-4)
    assert_allclose(tf.invert(first @ second), np.linalg.inv(first @ second), atol=1e-14)


def test_rotation_conversions_round_trip_even_at_gimbal_lock_and_half_turns():
    awkward = [[0.3, np.pi / 2 - e, 1] for e in (0, 1e-8)] + list(np.pi * np.eye(3))
    for rpy in [*awkward, *np.random.default_rng(0).uniform(-3, 3, (50, 3))]:
        R = tf.from_rpy(rpy)
        assert_allclose(R, Rotation.from_euler("xyz", rpy).as_matrix(), atol=1e-14)
        assert_allclose(tf.from_rpy(tf.to_rpy(R)), R, atol=1e-14)
        assert_allclose(Rotation.from_quat(tf.to_quaternion(R)).as_matrix(), R, atol=1e-14)
        assert_allclose(Rotation.from_rotvec(tf.to_rotation_vector(R)).as_matrix(), R, atol=1e-14)


def test_gram_schmidt_values():
    basis = gram_schmidt([[1, 0.4], [-0.1, 1]])
    assert_allclose(basis[1] * (basis[1] @ [-0.1, 1]), [-0.3586, 0.8966], atol=1e-4)
    assert_allclose(gram_schmidt([[1, 1], [-1, 1]]) @ [0.45, -0.8], [-0.2475, -0.8839], atol=1e-4)


@pytest.mark.parametrize("apart", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_gram_schmidt_keeps_nearly_parallel_vectors_orthonormal(apart, size):
    rng = np.random.default_rng(0)
    basis = gram_schmidt(size * (rng.normal(size=6) + apart * rng.normal(size=(4, 6))))
    assert_allclose(basis @ basis.T, np.eye(4), atol=1e-12)


def test_gram_schmidt_drops_dependent_rows():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        rows = np.vstack([np.zeros(5), rng.normal(size=(6, 3)) @ rng.normal(size=(3, 5))])
        basis = gram_schmidt(rows)
        assert basis.shape == (3, 5)
        assert_allclose(rows @ basis.T @ basis, rows, atol=1e-10)


def test_zoh_matches_scipy_and_the_double_integrator():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, B = rng.normal(size=(4, 2)) @ rng.normal(size=(2, 4)), rng.normal(size=(4, 3))
        expected = cont2discrete((A, B, np.eye(4), 0 * B), 0.1)[:2]
        assert_allclose(np.hstack(zoh(A, B, 0.1)), np.hstack(expected), atol=1e-10)
    assert_allclose(np.hstack(zoh([[0, 1], [0, 0]], [[0], [1]], 3)), [[1, 3, 4.5], [0, 1, 3]])


@pytest.mark.parametrize(("alpha", "continuous"), [(10, 0.0021), (100, 0.0054), (1000, 0.0967)])
def test_attractor_through_a_filter(alpha, continuous):
    dt, tau = 0.001, 0.1
    a, wt = np.exp(-dt / tau), alpha / 2 * dt * np.arange(1, 1001)

    def worst(rule):
        A, B = compensate_lowpass(*attractor_system(alpha), tau, rule)
        x, path = np.zeros(2), []
        for _ in wt:
            x = a * x + (1 - a) * (A @ x + B[:, 0])
            path.append(x[0])
        return np.abs(path - (1 - (1 + wt) * np.exp(-wt))).max()

    assert worst(None) == pytest.approx(continuous, abs=5e-5)
    assert worst(dt) < 1e-13


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: zoh([[0]], [[1]], 0), "dt must be a positive"),
        (lambda: zoh([[0, 1]], [[1]], 1), "square"),
        (lambda: zoh(np.eye(2), [[1]], 1), r"B must have shape \(2, any\), got \(1, 1\)"),
        (lambda: compensate_lowpass([[0]], [[1]], -1, 0.1), "tau must be a positive"),
        (lambda: compensate_lowpass([[np.nan]], [[1]], 1), "finite"),
        (lambda: gram_schmidt([[0, 0]]), "span nothing"),
        (lambda: gram_schmidt([[1, 0], [1]]), "numbers"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ArmControlError, match=cause):
        call()
