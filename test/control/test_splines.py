import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly, CubicSpline

from arm_control.planning.splines import Spline, smoothest_speeds


@pytest.mark.parametrize("count", [2, 3, 9])
def test_splines_match_scipy(count):
    rng = np.random.default_rng(count)
    times, points = np.cumsum(rng.uniform(0.05, 1, count)), rng.normal(size=(3, count, 4))
    for given in (points[:2], points):
        ours, theirs = Spline(times, given), BPoly.from_derivatives(times, given.swapaxes(0, 1))
        for t in [*times, *rng.uniform(times[0], times[-1], 20)]:
            assert_allclose(ours(t), [theirs(t, order) for order in range(3)], atol=1e-7)
    q, speed = points[0], points[1, 0]
    smoothest = CubicSpline(times, q, bc_type=((1, speed), "clamped"))
    assert_allclose(smoothest_speeds(times, q, speed), smoothest(times, 1), atol=1e-10)
