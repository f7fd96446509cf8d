"""This module chooses the pairs of a URDF's pieces to check: all but those that always touch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.arm_shapes import levers_of
from arm_control.geometry.cache import cached_array
from arm_control.geometry.queries import Space, measure
from arm_control.geometry.rubbing import Parts, Rubbing
from arm_control.geometry.solids.convex import Piece, Solids
from arm_control.maths.arrays import Array, Mask
from arm_control.model.chain import joints_between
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
_VERSION = b"pairs 4"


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
    wanted &= ~guessed | (joints_between(robot.bodies)[bodies[outer], bodies[inner]] > _WRIST)
    pairs = np.column_stack([outer, inner])[wanted]
    if not len(pairs):
        return pairs, np.zeros(0)
    owners = np.where(in_cell, len(names) + roles.surrounding, links)
    parts = Parts(owners, in_cell, bodies >= 0, named & (disabled is None))
    usual = _cached_distances(robot, packed, pairs, parts)
    return pairs[usual >= 0], usual[usual >= 0]


def _joined(robot: Robot, shaped: set[str]) -> set[frozenset[str]]:
    """Return each link that has shapes, paired with the nearest such link that carries it."""
    above = dict[str, str]()
    pairs = set[frozenset[str]]()
    for joint in robot.description.joints:
        above[joint.child] = joint.parent if joint.parent in shaped else above.get(joint.parent, "")
        pairs.add(frozenset((joint.child, above[joint.child])))
    return pairs


def _cached_distances(
    robot: Robot, packed: Solids, pairs: NDArray[np.int64], parts: Parts
) -> Array:
    """Return a distance that each pair is seldom within, or -1 for a pair that is left out.

    The distances are measured at seeded positions, and cached by content.
    """
    survey = robot.survey
    fields = ("rotation", "offset", "parent", "ratio", "shift", "slides")
    samples = np.random.default_rng(0).uniform(survey.low, survey.high, (_SAMPLES, robot.n))
    arrays = (*packed, pairs, *parts, samples, *(robot.bodies[field].copy() for field in fields))
    content = b"".join([_VERSION, *(array.tobytes() for array in arrays)])
    return cached_array(content, lambda: _usual_distances(robot, packed, pairs, parts, samples))


def _usual_distances(
    robot: Robot, packed: Solids, pairs: NDArray[np.int64], parts: Parts, samples: Array
) -> Array:
    """Measure what `_cached_distances` returns, at the joint positions ``samples``."""
    survey = robot.survey
    frames = np.zeros(len(robot.bodies), FRAME)
    levers = levers_of(robot, packed.solids)
    space = Space(robot.bodies, frames, packed.solids.copy(), *packed[1:], pairs, levers)

    def gaps(between: NDArray[np.int64], q: Array = samples[0]) -> Array:
        row = np.zeros(len(between))
        measure(tuple(space._replace(pairs=between)), q, _NEAR * survey.size, False, row)
        return row

    distances = np.zeros((len(pairs), _SAMPLES), np.float32)
    for k, q in enumerate(samples):
        distances[:, k] = gaps(pairs, q)
    apart = np.sort(np.where(distances > 0, distances, math.inf), axis=1)
    usual = apart[np.arange(len(apart)), (distances > 0).sum(axis=1) // 10].astype(float)
    usual[Rubbing(pairs, distances, parts, _PLAY * survey.size, gaps).left_out()] = -1.0
    return usual
