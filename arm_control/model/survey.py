"""What a seeded sample of joint positions tells about an arm: its size, reach and freedoms."""

from collections.abc import Callable

import numpy as np

from arm_control.maths.arrays import Array, Records

_SAMPLES = 256
_OWN_BULK = 0.05  # of the arm's size: the radius of a tool that turns on the spot
_ASKEW = 2e-3  # rad: it sees through pi/2 written as 1.57 in a planar arm's file
_NEAR_PLANE = 0.05  # of the arm's size: a click in RViz lands up to this far off what it hits


class Survey:
    """Sampled positions ``q``, with the tip's position and scaled Jacobian at each."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        bodies: Records,
        tip_at: Callable[[Array], tuple[Array, Array]],
    ) -> None:
        self.prismatic = bodies["prismatic"][: len(lower)].astype(bool)
        # At most a turn, or a few metres, as near to zero as the limits allow.
        half = np.minimum((upper - lower) / 2, np.where(self.prismatic, 2.0, np.pi))
        half[self.prismatic & np.isinf(upper - lower)] = 0.5
        middle = np.clip(0.0, lower + half, np.maximum(upper - half, lower + half))
        self.low, self.high = middle - half, middle + half
        """A finite range for each joint."""

        self.q = np.random.default_rng(0).uniform(self.low, self.high, (_SAMPLES, len(lower)))
        poses, jacobians = (np.array(part) for part in zip(*map(tip_at, self.q), strict=True))
        self.tips: Array = poses[:, :3, 3]
        self.base: Array = bodies["offset"][0].copy()
        """Where the first joint is."""
        self.reach = float(np.linalg.norm(self.tips - self.base, axis=1).max())
        """About how far the tip gets from the first joint."""

        levers = np.linalg.norm(jacobians[:, :3, ~self.prismatic], axis=1)
        longest = float(levers.max(initial=0.0))
        self.size = longest if longest > 1e-6 else max(self.reach, 0.1)
        """The longest lever arm: the length that makes metres and radians comparable."""
        self.units: Array = np.where(self.prismatic, self.size, 1.0)
        self.jacobians = self.scaled(jacobians)
        levers = np.linalg.norm(self.jacobians[:, :3], axis=1).mean(axis=0)
        self.sweeps: Array = (levers + _OWN_BULK) / self.units
        """About how much of the arm a unit of each joint's motion sweeps, in arm sizes."""
        self.position_rank = self.rank(np.eye(6)[:3])
        """In how many directions the tip can move: 2 for a planar arm."""
        self.pose_rank = self.rank(np.eye(6))
        self.normal: Array | None = None
        """The unit normal of the plane that holds every tip position, if the arm is planar."""
        if self.position_rank == 2:  # So has an arm whose tip moves on a sphere or a cylinder.
            normal = np.linalg.svd(self.tips - self.tips.mean(axis=0), full_matrices=False)[2][2]
            flat = np.ptp(self.tips @ normal) < 2 * _ASKEW * self.size
            self.normal = normal if flat else None

    def onto_plane(self, point: Array) -> Array:
        """A point that is near the plane of a planar arm is meant to be on it."""
        if self.normal is None:
            return point
        height = self.normal @ (point - self.tips.mean(axis=0))
        return (
            point - height * self.normal if 1e-9 < abs(height) <= _NEAR_PLANE * self.size else point
        )

    def scaled(self, J: Array) -> Array:
        """Make Jacobians dimensionless, so that one threshold fits arms of any size and mass."""
        rows = np.repeat([1 / self.size, 1.0], 3)
        return np.asarray(J * rows[:, None] * self.units)

    def rank(self, rows: Array) -> int:
        """How many of these task directions the arm's structure lets it move in."""
        if not len(rows):
            return 0
        values = np.linalg.svd(rows @ self.jacobians[:32], compute_uv=False)
        return int((values.max(axis=0) > _ASKEW).sum())

    def mobility(self, J: Array, pose: bool = False) -> Array:
        """The smallest scaled singular value that structure allows; zero at a singularity."""
        rank = self.pose_rank if pose else self.position_rank
        values = np.linalg.svd(self.scaled(J)[..., : 6 if pose else 3, :], compute_uv=False)
        return np.asarray(values[..., rank - 1] if rank else np.ones(J.shape[:-2]))
