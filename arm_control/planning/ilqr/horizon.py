"""This module solves the same optimal control problem again and again, over a receding horizon."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from arm_control.geometry.world import World
from arm_control.maths.alignment import aligned
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, step_kernel
from arm_control.maths.simd import vectors
from arm_control.model.robot import Robot
from arm_control.planning.costs.avoid import WEIGHT, AvoidTerm
from arm_control.planning.costs.cost import Cost, bind_costs, checked_costs
from arm_control.planning.ilqr.descent import DIVERGED, SETTLED, Policy, new_policy
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.reach_cost import ReachGoal
from arm_control.planning.ilqr.solver import MOST_TAILORED, ReachSolver

_LIMIT_WEIGHT = 1e4  # `plan_reach` starts with this penalty too.


class Horizon:
    """A horizon keeps a plan of ``steps`` steps of ``dt`` seconds, and improves it as time passes.

    Write the `reference` in place, call `begin` once, and then `solve` from each new state. Only
    one thread may use it at a time. A ``tailored`` solver is faster, but is compiled for each
    number of joints.

    Attributes:
        reference: What is wanted at each knot of the next solve, and the weights.
        bodies: The model, which may be replaced by another of the same tree.
        effort_limit: The largest efforts, in N·m or N, shape (n,), to be written in place.
        limit_weight: The weight at each knot on passing a position or speed limit.
        t: The time of the plan's first knot, in s.
        cost: The plan's cost.
        iterations: How many the last solve took.
        settled: Whether the last solve found nothing more to gain.
    """

    def __init__(
        self, robot: Robot, steps: int, dt: float, costs: Iterable[Cost] = (), tailored: bool = True
    ) -> None:
        n = robot.n
        costs = checked_costs(costs)
        self._arguments = robot, steps, dt, costs, tailored
        self._dt = dt = float(dt)
        size = steps, n, len(robot.chain) - n, tailored and n <= MOST_TAILORED
        self._solver = ReachSolver(*size, tracking=True)
        self.reference = self._solver.reference
        self.bodies = robot.bodies_for(dt)
        self.effort_limit = robot.effort_limit
        self.limit_weight = _LIMIT_WEIGHT
        self.t = 0.0
        self.cost = math.inf
        self.iterations = 0
        self.settled = False
        self._rollout = self._solver.rollout(self.bodies, dt)
        self._terms = bind_costs(costs, robot, self._rollout, math.inf)
        self._start: tuple[float, Array, Array] | None = None
        self._avoiding: AvoidTerm | None = None
        self._world: tuple[World, float, float, float | Array | None] | None = None
        self._policy = Policy(*map(aligned, new_policy(steps, 2 * n, n)))
        self._trial = Policy(*map(aligned, self._policy))
        self._x0 = np.zeros(2 * n)
        self._q, self._dq = self._x0.reshape(2, n)
        self._zeros = np.zeros(n)
        self._aim = tuple(ReachGoal(np.zeros(3), np.eye(3), self._zeros))

    @property
    def x(self) -> Array:
        """These are the plan's states (q, dq), shape (steps + 1, 2n), until the next solve."""
        return self._policy.x

    @property
    def u(self) -> Array:
        """These are the plan's efforts, shape (steps, n), until the next solve."""
        return self._policy.u

    @property
    def K(self) -> Array:
        """These are the plan's feedback gains, shape (steps, n, 2n), until the next solve."""
        return self._policy.K[:, :, : self.x.shape[1]]

    @property
    def avoiding(self) -> bool:
        """This flag says whether the plan comes within a margin of the world that was set."""
        return bool(self._avoiding and self._avoiding.active)

    def set_world(
        self,
        world: World | None,
        t: float,
        weight: float = WEIGHT,
        margin: float | Array | None = None,
    ) -> None:
        """Avoid a world as it is at the time ``t``, in place of the last one, as `Avoid` does."""
        self._world = (world.copy(), t, weight, margin) if world else None
        self._avoiding = AvoidTerm(*self._world, self._rollout) if self._world else None
        self._use_terms()

    def follow(self, world: World, t: float) -> None:
        """Take up where the obstacles are at the time ``t``, in the world that was last set."""
        if self._avoiding and self._world:
            own, _, weight, margin = self._world
            own.follow(world)
            self._world = own, t, weight, margin
            self._avoiding.update(t)

    def begin(self, t: float, q: Array, dq: Array, end: Array | None = None) -> None:
        """Start a motion at the time ``t``, with a first guess that comes to rest at ``end``.

        Raises:
            ArmControlError: A cost does not fit the robot, or a residual fails in this state.
        """
        self._begin_terms(t, q.copy(), dq.copy())
        x0 = np.concatenate([q, dq])
        last = np.array(q if end is None else end, float)
        guess_path(self.bodies, x0, last, self._dt, self._solver.first_frames, self._policy)
        self.t = t
        self.cost = math.inf
        self.settled = False

    def solve(self, t: float, q: Array, dq: Array, iterations: int = 1) -> bool:
        """Shift the plan to the time ``t``, and improve it from the state there.

        Returns:
            False if the solver diverged. The last good plan is then kept.

        Raises:
            ArmControlError: A user's residual failed. The last good plan is kept then too.
        """
        if not self._start:
            self.begin(t, q, dq)
        trial = self._trial
        _shift(self._policy, (t - self.t) / self._dt, trial)
        self._rollout.start[0] = t
        self._q[:] = q
        self._dq[:] = dq
        # This is a `Reach` with no cost but on its limits, as plain tuples, which are built sooner.
        weights = 0.0, 0.0, 0.0, 0.0, self.limit_weight
        efforts = self._zeros, self._zeros, self.effort_limit
        reach: Any = (self.bodies, self._x0, self._dt, self._aim, weights, weights, *efforts)
        cost, self.iterations, outcome = self._solver.solve(reach, trial, iterations)
        self.settled = outcome == SETTLED
        if outcome == DIVERGED:
            return False
        self._policy, self._trial = trial, self._policy
        self.t = t
        self.cost = cost
        return True

    def _begin_terms(self, t: float, q: Array, dq: Array) -> None:
        self._start = None
        self._rollout.start[0] = t
        for term in self._terms:
            term.begin(q, dq)
        self._start = t, q, dq
        self._use_terms()

    def _use_terms(self) -> None:
        self._solver.use([*self._terms, self._avoiding] if self._avoiding else self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        """Have a copy made afresh, since terms hold addresses."""
        plain = "bodies", "effort_limit", "limit_weight", "t", "cost", "settled", "_policy"
        attributes = {name: getattr(self, name) for name in plain}
        return type(self), self._arguments, (attributes, self.reference, self._start, self._world)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        attributes, reference, start, world = state
        vars(self).update(attributes)
        for own, given in zip(self.reference, reference, strict=True):
            own[:] = given
        if start:
            self._begin_terms(*start)
        if world:
            self.set_world(*world)


@inline
def _between(count: int, place: float) -> tuple[int, int, float]:
    """Return the rows on each side of a place, and the second one's share. The end rows hold."""
    place = min(place, count - 1.0) if place > 0.0 else 0.0
    return int(place), min(int(place) + 1, count - 1), place - int(place)


@step_kernel
def _shift(policy: Policy, knots: float, shifted: Policy) -> None:
    """Fill in the same policy as it is so many ``knots`` later, which need not be whole."""
    x, u, K = policy.x, policy.u, vectors(policy.K)
    for t in range(len(x)):
        a, b, share = _between(len(x), t + knots)
        for i in range(x.shape[1]):
            shifted.x[t, i] = x[a, i] + share * (x[b, i] - x[a, i])
    for t in range(len(u)):
        a, b, share = _between(len(u), t + knots)
        for i in range(u.shape[1]):
            shifted.u[t, i] = u[a, i] + share * (u[b, i] - u[a, i])
            shifted.k[t, i] = 0.0
            for j in range(K.shape[2]):
                vectors(shifted.K)[t, i, j] = K[a, i, j] + share * (K[b, i, j] - K[a, i, j])
