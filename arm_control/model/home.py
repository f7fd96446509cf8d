"""Choosing a home position from the arm's geometry alone."""

from collections.abc import Callable

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.survey import Survey

_GRID = np.linspace(-2 / 3, 2 / 3, 17)  # of half the range: 15 degrees apart on a free joint
_STARTS = 6


def choose_home(
    survey: Survey,
    tip_at: Callable[[Array], tuple[Array, Array]],
    gravity: Callable[[Array], Array],
    effort_limit: Array,
    crowding: Callable[[Array], float] | None = None,
) -> Array:
    """Search a grid, a joint at a time, for a dexterous pose that the arm can hold up.

    Among equally dexterous poses it prefers mid-range joints, and a tip that is up and forwards.
    ``crowding`` is 0 for a pose that is clear of everything, and 1 or more for one that touches.
    """
    middle, half = (survey.low + survey.high) / 2, (survey.high - survey.low) / 2

    def scores(shares: Array) -> Array:
        positions = middle + half * shares
        poses, J = (np.array(part) for part in zip(*map(tip_at, positions), strict=True))
        dexterity = np.log(survey.mobility(J) * survey.mobility(J, pose=True) + 1e-12)
        place = np.minimum((poses[:, :3, 3] - survey.base) / survey.size, [0.6, 0.0, 0.4])
        strain = np.abs([gravity(q) for q in positions]) / effort_limit
        weakness = np.maximum(strain - 0.7, 0).sum(axis=1)
        if crowding:
            crowded = np.array([crowding(q) for q in positions])
            weakness += np.minimum(crowded, 1) + (crowded >= 1) * (10 + 0.01 * crowded)
        tie_break = 1e-6 * shares @ np.arange(len(middle), 0, -1)
        centred = -(shares**2).sum(axis=1)
        return np.asarray(dexterity + centred + place @ [1.5, 0, 2.0] - 5 * weakness + tie_break)

    def climb(shares: Array) -> Array:
        for _ in range(4):
            before = shares
            for joint in range(len(shares)):
                options = np.tile(shares, (len(_GRID), 1))
                options[:, joint] = _GRID
                shares = options[np.argmax(scores(options))]
            if np.array_equal(shares, before):
                break
        return shares

    seeds = np.random.default_rng(0).choice(_GRID, (200, len(middle)))
    starts = seeds[np.argsort(-scores(seeds))[: _STARTS if len(middle) <= 10 else 1]]
    peaks = np.array([climb(start) for start in starts])
    return np.asarray(middle + half * peaks[np.argmax(scores(peaks))])
