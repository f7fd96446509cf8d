"""This module chooses a home position from the arm's model alone."""

from collections.abc import Callable, Sequence

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.groups import Group

# The grid is in shares of half a joint's range. On a free joint its points are 15 degrees apart.
_GRID = np.linspace(-2 / 3, 2 / 3, 17)
# The search climbs from this many of the best random poses.
_STARTS = 6


def choose_home(
    groups: Sequence[Group],
    gravity: Callable[[Array], Array],
    effort_limit: Array,
    crowding: Callable[[Array], float] | None = None,
) -> Array:
    """Search a grid, a joint at a time, for a dexterous pose that the arm can hold up.

    Among equally dexterous poses, the search prefers mid-range joints and tips that are forwards
    and up. For an arm on a wall or a ceiling, up is away from that.

    Args:
        groups: The robot's arms.
        gravity: A function from joint positions to the efforts that hold the arm still.
        effort_limit: The joints' effort limits, in N·m or N, shape (n,).
        crowding: A penalty on joint positions, which is 0 if the arm is clear of everything, and 1
            or more if it touches.

    Returns:
        The joint positions, in rad or m, shape (n,).
    """
    survey = groups[0].survey
    middle = (survey.low + survey.high) / 2
    half = (survey.high - survey.low) / 2

    def scores(shares: Array) -> Array:
        """Score each row, which gives the joints' offsets from mid-range. Higher is better."""
        positions = middle + half * shares
        dexterity, place = np.sum([_merits(group, positions) for group in groups], axis=0)
        strain = np.abs([gravity(q) for q in positions]) / effort_limit
        penalty = np.maximum(strain - 0.7, 0).sum(axis=1)
        if crowding:
            crowded = np.array([crowding(q) for q in positions])
            penalty += np.minimum(crowded, 1) + np.where(crowded >= 1, 10 + 0.01 * crowded, 0.0)
        tie_break = 1e-6 * shares @ np.arange(len(middle), 0, -1)
        centred = -(shares**2).sum(axis=1)
        return np.asarray(dexterity + centred + place - 5 * penalty + tie_break)

    def climb(shares: Array) -> Array:
        """Improve a pose by coordinate ascent on the grid."""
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


def _merits(group: Group, positions: Array) -> tuple[Array, Array]:
    """Score how dexterous an arm is, and where its tip is, at each row of joint positions."""
    survey = group.survey
    poses, J = (np.array(part) for part in zip(*map(group.tip_at, positions), strict=True))
    dexterity = np.log(survey.mobility(J) * survey.mobility(J, pose=True) + 1e-12)
    place = (poses[:, :3, 3] - survey.base) @ group.mounting / survey.size
    return dexterity, np.minimum(place, [0.6, 0.0, 0.4]) @ [1.5, 0, 2.0]
