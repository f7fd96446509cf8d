"""This module finds an arm's size, reach and freedoms from seeded samples of its positions."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from arm_control.maths.arrays import Array, Records

_SAMPLES = 256
# A tool that turns on the spot has a radius of about this share of the arm's size.
_TOOL_RADIUS = 0.05
# This angle, in rad, is ignored, so that an arm with pi/2 written as 1.57 is still planar.
_ANGLE_TOLERANCE = 2e-3
# A click in RViz lands up to this share of the arm's size off what it hits.
_NEAR_PLANE = 0.05


class Survey:
    """A survey holds sampled joint positions ``q``, with the tip's position and Jacobian at each.

    ``tips`` are in the root link's frame, in m, and ``jacobians`` are made dimensionless by
    `scaled`.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        bodies: Records,
        first: int,
        tip_at: Callable[[Array], tuple[Array, Array]],
    ) -> None:
        """Sample the positions between two limits. ``first`` is the innermost body of the arm."""
        self.prismatic = bodies["prismatic"][: len(lower)].astype(bool)
        # A sampled range is at most a turn or a few metres, as near to zero as the limits allow.
        half = np.minimum((upper - lower) / 2, np.where(self.prismatic, 2.0, np.pi))
        half[self.prismatic & np.isinf(upper - lower)] = 0.5
        middle = np.clip(0.0, lower + half, np.maximum(upper - half, lower + half))
        self.low, self.high = middle - half, middle + half
        """Each joint is sampled in this finite range, in rad or m."""

        self.q = np.random.default_rng(0).uniform(self.low, self.high, (_SAMPLES, len(lower)))
        poses, jacobians = (np.array(part) for part in zip(*map(tip_at, self.q), strict=True))
        self.tips: Array = poses[:, :3, 3]
        self.base: Array = bodies["offset"][first].copy()
        """The base is the first joint's position in the root link's frame, in m."""
        self.reach = float(np.linalg.norm(self.tips - self.base, axis=1).max())
        """The reach is about how far the tip gets from the first joint, in m."""

        levers = np.linalg.norm(jacobians[:, :3, ~self.prismatic], axis=1)
        longest = float(levers.max(initial=0.0))
        self.size = longest if longest > 1e-6 else max(self.reach, 0.1)
        """The size is the longest lever arm, in m. It makes metres and radians comparable."""
        self.units: Array = np.where(self.prismatic, self.size, 1.0)
        """A joint's unit of motion is a radian, or the arm's size if the joint is prismatic."""
        self.jacobians = self.scaled(jacobians)
        levers = np.linalg.norm(self.jacobians[:, :3], axis=1).mean(axis=0)
        self.sweeps: Array = (levers + _TOOL_RADIUS) / self.units
        """A radian or metre of each joint's motion moves the arm by about this many arm sizes."""
        self.position_rank = self.rank(np.eye(6)[:3])
        """The tip can move in this many directions, which is 2 for a planar arm."""
        self.pose_rank = self.rank(np.eye(6))
        self.normal: Array | None = None
        """A planar arm's plane has this unit normal. For any other arm it is None."""
        # An arm whose tip moves on a sphere or a cylinder has rank 2 too.
        if self.position_rank == 2:
            normal = np.linalg.svd(self.tips - self.tips.mean(axis=0), full_matrices=False)[2][2]
            flat = np.ptp(self.tips @ normal) < 2 * _ANGLE_TOLERANCE * self.size
            self.normal = normal if flat else None

    def onto_plane(self, point: Array) -> Array:
        """Project a point that is near a planar arm's plane onto it. Leave any other as it is."""
        if self.normal is None:
            return point
        height = self.normal @ (point - self.tips.mean(axis=0))
        if 1e-9 < abs(height) <= _NEAR_PLANE * self.size:
            return point - height * self.normal
        return point

    def scaled(self, J: Array) -> Array:
        """Make Jacobians dimensionless, so that one threshold fits arms of any size and mass."""
        rows = np.repeat([1 / self.size, 1.0], 3)
        return np.asarray(J * rows[:, None] * self.units)

    def rank(self, rows: Array) -> int:
        """Return in how many of the task directions ``rows``, shape (k, 6), the arm can move."""
        if not len(rows):
            return 0
        values = np.linalg.svd(rows @ self.jacobians[:32], compute_uv=False)
        return int((values.max(axis=0) > _ANGLE_TOLERANCE).sum())

    def mobility(self, J: Array, pose: bool = False) -> Array:
        """Return a measure of manipulability, which is zero at a singularity.

        Args:
            J: One Jacobian or several, shape (..., 6, n).
            pose: Whether the angular rows count as well as the linear ones.

        Returns:
            The smallest scaled singular value that the arm's structure lets be nonzero, shape
            (...).
        """
        rank = self.pose_rank if pose else self.position_rank
        values = np.linalg.svd(self.scaled(J)[..., : 6 if pose else 3, :], compute_uv=False)
        return np.asarray(values[..., rank - 1] if rank else np.ones(J.shape[:-2]))


def survey_of_all(surveys: Sequence[Survey]) -> Survey:
    """Return a survey for all of a robot's tips: the largest arm's, with every joint's sweep."""
    whole = copy.copy(max(surveys, key=lambda survey: survey.size))
    whole.reach = max(survey.reach for survey in surveys)
    whole.sweeps = np.max([s.sweeps * (s.size / whole.size) for s in surveys], axis=0)
    return whole
