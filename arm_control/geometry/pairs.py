"""This module chooses the pairs of a URDF's pieces to check: all but those that always touch."""

import hashlib
import io
import math
from collections.abc import Sequence, Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError
from arm_control.files import cache_home, write_whole
from arm_control.geometry.arm_shapes import levers_of
from arm_control.geometry.queries import Space, measure
from arm_control.geometry.solids.convex import Piece, Solids
from arm_control.maths.arrays import Array, Mask
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot

_SAMPLES = 300
# Parts that never move farther apart than this share of the arm's size are built against each
# other.
_PLAY = 0.005
# A distance over this share of the arm's size has no bearing on a pair's margin.
_NEAR = 0.04
# Guessed shapes that are at most this many joints apart would meet where true ones do not.
_WRIST = 3
_VERSION = b"pairs 3"


class Roles(NamedTuple):
    """These arrays say what is known of each piece, besides its shape."""

    surrounding: NDArray[np.int64]
    """Each shape of the work cell has its own number here, and the arm's own pieces have -1."""
    guessed: Mask
    """This mask marks the pieces that only stand in for a collision shape."""


def choose_pairs(
    robot: Robot,
    pieces: Sequence[Piece],
    packed: Solids,
    roles: Roles,
    disabled: frozenset[frozenset[str]] | None,
) -> tuple[NDArray[np.int64], Array]:
    """Choose the pairs of pieces to check for self-collision, by sampling joint positions.

    Args:
        robot: The robot.
        pieces: Its pieces, with the moving ones first.
        packed: The same pieces, as `pack` gives them.
        roles: What else is known of each piece.
        disabled: The pairs of links that an SRDF leaves out. With None, links that share a joint
            are left out.

    Returns:
        Rows of two pieces' indices, and for each row a distance that the pair is seldom within, in
        m.
    """
    names, links = np.unique([piece.name for piece in pieces], return_inverse=True)
    bodies = packed.solids["body"]
    in_cell = roles.surrounding >= 0
    left_out = _joined(robot, set(names)) if disabled is None else disabled
    named = np.array([[frozenset((a, b)) in left_out for b in names] for a in names])
    outer, inner = np.nonzero(bodies[: (bodies >= 0).sum(), None] > bodies)
    wanted = ~named[links[outer], links[inner]] | (in_cell[inner] & (disabled is None))
    guessed = (roles.guessed[outer] | roles.guessed[inner]) & ~in_cell[inner]
    wanted &= ~guessed | (bodies[outer] - bodies[inner] > _WRIST)
    pairs = np.column_stack([outer, inner])[wanted]
    if not len(pairs):
        return pairs, np.zeros(0)
    others = np.where(in_cell, len(names) + roles.surrounding, links)[pairs[:, 1]]
    groups = others * len(names) + links[pairs[:, 0]]
    groups = np.column_stack([groups, in_cell[pairs[:, 1]]])
    usual, widest, median = _cached_gaps(robot, packed, pairs, groups)
    if disabled is None:
        own = ~in_cell[pairs[:, 1]]
        play = _PLAY * robot.survey.size
        sunk, rubbing = (names[links[pairs[own & rows]]] for rows in (widest < -play, median < 0))
        for a, b in _sleeved(sunk, rubbing, left_out):
            usual[(names[links[pairs]] == (a, b)).all(axis=1)] = -1.0
    return pairs[usual >= 0], usual[usual >= 0]


def _sleeved(sunk: Any, rubbing: Any, joined: Set[frozenset[str]]) -> set[tuple[str, str]]:
    """Return the ``rubbing`` pairs, outer link first, that are as good as ``joined``.

    A shape that is ``sunk`` in a later link at every position is a sleeve round that link. It is
    joined to what that link is joined to.
    """
    sleeves = set(map(tuple, sunk))
    return {
        (outer, inner)
        for outer, inner in set(map(tuple, rubbing))
        if any(sleeve == inner and frozenset((link, outer)) in joined for link, sleeve in sleeves)
    }


def _joined(robot: Robot, shaped: set[str]) -> set[frozenset[str]]:
    """Return each link that has shapes, paired with the nearest such link that carries it."""
    above = dict[str, str]()
    pairs = set[frozenset[str]]()
    for joint in robot.description.joints:
        above[joint.child] = joint.parent if joint.parent in shaped else above.get(joint.parent, "")
        pairs.add(frozenset((joint.child, above[joint.child])))
    return pairs


def _cached_gaps(
    robot: Robot, packed: Solids, pairs: NDArray[np.int64], groups: NDArray[np.int64]
) -> Array:
    """Return `_gaps` for the pairs' distances at seeded positions. It is cached by content."""
    survey = robot.survey
    fields = ("rotation", "offset", "ratio", "shift", "slides")
    samples = np.random.default_rng(0).uniform(survey.low, survey.high, (_SAMPLES, robot.n))
    arrays = (*packed, pairs, groups, samples, *(robot.bodies[field].copy() for field in fields))
    content = b"".join([_VERSION, *(array.tobytes() for array in arrays)])
    path = cache_home() / "shapes" / f"{hashlib.sha256(content).hexdigest()[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path), float)
    frames = np.zeros(len(robot.bodies), FRAME)
    levers = levers_of(robot, packed.solids)
    space = Space(robot.bodies, frames, packed.solids.copy(), *packed[1:], pairs, levers)
    distances = np.zeros((len(pairs), _SAMPLES), np.float32)
    row = np.zeros(len(pairs))
    for k, q in enumerate(samples):
        measure(tuple(space), q, _NEAR * survey.size, False, row)
        distances[:, k] = row
    gaps = _gaps(distances, pairs[:, 1], groups, _PLAY * survey.size)
    data = io.BytesIO()
    np.save(data, gaps)
    with suppress(OSError, ArmControlError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data.getvalue())
    return gaps


def _gaps(
    distances: NDArray[np.float32], inner: NDArray[np.int64], groups: NDArray[np.int64], play: float
) -> Array:
    """Return three rows: each pair's usual distance, and its group's widest and median gap.

    The first row is -1 for a pair that is left out. The others are infinite if the group never
    comes near. A group is a link together with another link or a shape of the cell. Each row of
    ``groups`` has a pair's group number, and whether it is with the cell. One mesh may be both the
    floor that a link always rubs on and a wall, so of the cell only the pieces that rub are left
    out.

    A pair is seldom nearer than its usual distance.
    """
    apart = np.sort(np.where(distances > 0, distances, math.inf), axis=1)
    usual = apart[np.arange(len(apart)), (distances > 0).sum(axis=1) // 10].astype(float)
    widest, median = np.full((2, len(usual)), math.inf)
    for group, in_cell in np.unique(groups[distances.min(axis=1) <= play], axis=0):
        own = np.flatnonzero(groups[:, 0] == group)
        least = distances[own].min(axis=0)
        most = least.max()
        widest[own] = most
        median[own] = np.median(least)
        if most > play:
            continue
        for piece in np.unique(inner[own]):
            rows = own[inner[own] == piece]
            gaps = distances[rows].min(axis=0)
            if not in_cell or gaps.max() <= play or most - play <= gaps.min() <= play:
                usual[rows] = -1.0
    return np.array([usual, widest, median])
