"""This module builds a tree of spheres for each body, and groups the arm's own pairs by body."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.cache import cached_array
from arm_control.geometry.solids.convex import Piece
from arm_control.geometry.spheres.fitting import spheres_of
from arm_control.maths.arrays import Array, Records
from arm_control.maths.signatures import Indices, Layout, Matrix, SingleMatrices, Vector, conformed
from arm_control.maths.transforms import transform_points
from arm_control.model.chain import lineage
from arm_control.model.robot import Robot

NODE = np.dtype(
    [
        ("centre", np.float32, 3),  # The centre is in the body's frame.
        ("radius", np.float32),
        ("inside", np.float32),  # This radius of a leaf is all within its piece.
        ("piece", np.int32),  # A leaf covers this piece. Other nodes have -1.
        ("child", np.int32),  # This is the first of the node's four children.
    ]
)
GROUP = np.dtype(
    [
        ("outer", np.int64),  # This is the body with the higher index.
        ("inner", np.int64),  # This is the other body, or the base.
        ("fork", np.int64),  # This last body that carries both is the inner one, on a chain.
        ("next", np.int64),  # This body follows the fork, on the way to the outer one.
        ("first", np.int64),  # ``members[first:last]`` are the inner body's solids that count.
        ("last", np.int64),
        ("end", np.int64),  # ``members[last:end]`` are the pairs.
        ("centre", float, 3),  # This sphere, in the inner body's frame, encloses those solids.
        ("radius", float),
        ("table", np.int64),  # An arm's bodies at most two joints apart have this table, or -1.
    ]
)
CELLS = 64
"""A table has this many cells along each joint, which makes each about a tenth of a radian."""
CHILDREN = 4
"""Each node has this many children, since a half is seldom much smaller than the whole.

Some children may be empty.
"""
_EMPTY = (np.zeros(3), np.nan, 0.0, -1, -1)
# Spheres stand out by this share of the arm's size, which is half of the usual margin.
_TOLERANCE = 0.005
# Raise this number when `spheres_of` changes, since its results are cached.
_VERSION = b"spheres 1"


class SphereTrees(NamedTuple):
    """These arrays hold the sphere trees. Only ``tables`` changes, as it is filled in on demand."""

    nodes: Annotated[Records, Layout(NODE, 1)]
    roots: Indices
    """Each body's tree begins at this node, or has -1 if the body has no pieces."""
    groups: Annotated[Records, Layout(GROUP, 1)]
    members: Indices
    levers: Matrix
    """The levers are as a `Space` has them, but for whole bodies."""
    joints: Matrix
    """The rows say where each joint's cells begin, how many make a unit, and whether they wrap."""
    tables: SingleMatrices
    """Each cell has the least of a group's distances that are close."""
    close: Vector
    """Each of the arm's own pairs counts as close under this distance, in m."""


def grow_trees(
    robot: Robot,
    pieces: Sequence[Piece],
    own: tuple[Records, Array, Any, Array],
    fitted: dict[bytes, Array],
) -> SphereTrees:
    """Build the sphere trees of an arm.

    Args:
        robot: The robot.
        pieces: The arm's own pieces, with the moving ones first.
        own: The arm's solids, levers and pairs, and the distance under which each pair is close.
        fitted: A cache of the spheres of each shape, which this function adds to.
    """
    solids, levers, pairs, close = own
    survey = robot.survey
    count = len(robot.chain)
    rows = list[Any]()
    roots = np.full(count, -1)
    body_levers = np.zeros((count, count))
    for body in range(count):
        if len(members := np.flatnonzero(solids["body"] == body)):
            tolerance = _TOLERANCE * survey.size
            leaves = np.vstack([_leaves(pieces[k], k, tolerance, fitted) for k in members.tolist()])
            roots[body] = len(rows)
            rows.append(_EMPTY)
            rows[roots[body]] = _grow(leaves, rows)
            body_levers[body] = levers[members].max(axis=0)
    # An arm with mimics on its chain gets no tables.
    plain = count == robot.n and (robot.bodies["driver"] == np.arange(count + 1)).all()
    plain = plain and (robot.bodies["ratio"][:-1] == 1).all() and not robot.bodies["shift"].any()
    groups, listed = _groups(robot.bodies, solids, pairs, len(pieces), 2 if plain else 0)
    span = np.where(robot.periodic, 2 * np.pi, survey.high - survey.low).clip(1e-9)
    joints = np.array([survey.low, CELLS / span, robot.periodic])
    shape = groups["table"].max(initial=0) + 1, CELLS, CELLS
    trees = SphereTrees(
        np.array(rows, NODE),
        roots,
        groups,
        listed,
        body_levers,
        joints,
        np.full(shape, np.nan, np.float32),
        close,
    )
    return conformed(trees)


def _leaves(piece: Piece, number: int, tolerance: float, fitted: dict[bytes, Array]) -> Array:
    """Return rows of a centre in the body's frame, two radii and the piece's ``number``."""
    shape = piece.half if piece.corners is None else piece.corners
    key = shape.tobytes() + f"{piece.kind} {piece.radius}".encode()
    if key not in fitted:
        content = _VERSION + key + f" {tolerance}".encode()
        fitted[key] = cached_array(content, lambda: spheres_of(piece, tolerance))
    spheres = fitted[key]
    centres = transform_points(piece.pose, spheres[:, :3])
    return np.column_stack([centres, spheres[:, 3:], np.full(len(spheres), number)])


def _around(centres: Array, radii: Array) -> tuple[Array, float]:
    """Return the centre and radius of a sphere that encloses some others."""
    middle = ((centres - radii[:, None]).min(axis=0) + (centres + radii[:, None]).max(axis=0)) / 2
    return middle, float((np.linalg.norm(centres - middle, axis=1) + radii).max())


def _halves(leaves: Array, size: int) -> list[Array]:
    """Split across the longest extent, into whole multiples of ``size`` as far as can be."""
    if len(leaves) <= size:
        return [leaves]
    order = leaves[:, np.ptp(leaves[:, :3], axis=0).argmax()].argsort(kind="stable")
    return np.split(leaves[order], [-(-len(leaves) // (2 * size)) * size])


def _grow(leaves: Array, rows: list[Any]) -> tuple[Any, ...]:
    """Return a node, having added those under it."""
    if len(leaves) == 1:
        return leaves[0, :3], *leaves[0, 3:], -1
    size = 1 if len(leaves) <= CHILDREN else CHILDREN
    first = len(rows)
    rows += [_EMPTY] * CHILDREN
    parts = [part for half in _halves(leaves, size) for part in _halves(half, size)]
    for k, part in enumerate(parts):
        rows[first + k] = _grow(part, rows)
    return *_around(leaves[:, :3], leaves[:, 3]), 0.0, -1, first


def _groups(
    tree: Records, solids: Records, pairs: NDArray[np.int64], count: int, tabled: int
) -> tuple[Records, NDArray[np.int64]]:
    """Group the pairs among the first ``count`` solids by their bodies."""
    bodies = solids["body"][pairs]
    rows = []
    members = list[int]()
    tables = 0
    among = pairs[:, 1] < count
    for outer, inner in np.unique(bodies[among], axis=0):
        own = np.flatnonzero(among & (bodies == (outer, inner)).all(axis=1))
        partners = np.unique(pairs[own, 1])
        around = _around(solids["own_centre"][partners], solids["bound"][partners])
        table = -1
        shared = lineage(tree, inner)
        beyond = [body for body in lineage(tree, outer) if body not in shared]
        fork = tree["parent"][beyond[0]]
        if fork == inner and len(beyond) <= tabled:
            table = tables
            tables += 1
        ranges = np.cumsum([len(members), len(partners), len(own)])
        rows.append((outer, inner, fork, beyond[0], *ranges, *around, table))
        members += [*partners, *own]
    return np.array(rows, GROUP), np.array(members, np.int64)
