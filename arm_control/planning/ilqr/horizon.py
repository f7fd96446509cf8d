"""This module solves the same optimal control problem again and again, over a receding horizon."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from arm_control.geometry.world import World
from arm_control.maths.alignment import aligned
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, step_kernel
from arm_control.maths.simd import vectors
from arm_control.model.robot import Robot
from arm_control.planning.costs.avoid import WEIGHT, Approach, AvoidTerm
from arm_control.planning.costs.cost import Cost, bind_costs, checked_costs
from arm_control.planning.costs.term import Term
from arm_control.planning.ilqr.descent import DIVERGED, SETTLED, Policy, new_policy
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.reach_cost import ReachGoal
from arm_control.planning.ilqr.retracing import retrace
from arm_control.planning.ilqr.solver import ReachSolver

_LIMIT_WEIGHT = 1e4  # `plan_reach` starts with this penalty too.


class Horizon:
    """A horizon keeps a plan of ``steps`` steps of ``dt`` seconds, and improves it as time passes.

    Write the `reference` in place, call `begin` once, and then `solve` from each new state. Only
    one thread may use it at a time. Its kernel serves any number of joints, so that a change of
    law need not wait for the compiler.

    Attributes:
        reference: What is wanted at each knot of the next solve, and the weights.
        bodies: The model, which may be replaced by another of the same tree. The plan then keeps
            its motion, and gets the efforts that this takes in the new model.
        effort_limit: The largest efforts, in N·m or N, shape (n,), to be written in place.
        limit_weight: The weight at each knot on passing a position or speed limit.
        t: The time of the plan's first knot, in s.
        cost: The plan's cost.
        iterations: How many the last solve took.
        settled: Whether the last solve found nothing more to gain.
    """

    def __init__(self, robot: Robot, steps: int, dt: float, costs: Iterable[Cost] = ()) -> None:
        n = robot.n
        self._robot = robot
        self._costs = costs = checked_costs(costs)
        self._arguments = robot, steps, dt, costs
        self._dt = dt = float(dt)
        self._solver = ReachSolver(steps, n, len(robot.chain) - n, tracking=True)
        self.reference = self._solver.reference
        self.bodies = self._planned_for = robot.bodies_for(dt)
        self.effort_limit = robot.effort_limit
        self.limit_weight = _LIMIT_WEIGHT
        self.t = 0.0
        self.cost = math.inf
        self.iterations = 0
        self.settled = False
        self._rollout = self._solver.rollout(self.bodies, dt)
        self._terms: list[Term] = []
        self._start: tuple[float, Sequence[Array]] | None = None
        self._avoiding: AvoidTerm | None = None
        self._world: tuple[World, float, float, float | Array | None, Approach | None] | None = None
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
        approach: Approach | None = None,
    ) -> None:
        """Avoid a world as it is at the time ``t``, in place of the last one, as `Avoid` does."""
        self._world = (world.copy(), t, weight, margin, approach) if world else None
        self._avoiding = AvoidTerm(*self._world, self._rollout) if self._world else None
        self._use_terms()

    def follow(self, world: World, t: float) -> None:
        """Take up where the obstacles are at the time ``t``, in the world that was last set."""
        if self._avoiding and self._world:
            own, _, weight, margin, approach = self._world
            own.follow(world)
            self._world = own, t, weight, margin, approach
            self._avoiding.update(t)

    def begin(self, t: float, q: Array, dq: Array, end: Array | None = None) -> None:
        """Start a motion at the time ``t``, by `begin_costs` and then `guess`."""
        self.begin_costs(t, [np.array([q, dq])] * len(self._costs))
        self.guess(t, q, dq, end)

    def begin_costs(self, t: float, states: Sequence[Array]) -> None:
        """Read the costs as they now are, and start each from its own state, shape (2, n).

        A residual is compiled again if a value that it reads from outside has changed.

        Raises:
            ArmControlError: A cost does not fit the robot, or a residual fails in its state.
        """
        self._rollout.start[0] = t
        terms = bind_costs(self._costs, self._robot, self._rollout, math.inf)
        for term, state in zip(terms, states, strict=True):
            term.begin(*state)
        self._terms, self._start = terms, (t, states)
        self._use_terms()

    def guess(self, t: float, q: Array, dq: Array, end: Array | None = None) -> None:
        """Replace the plan by one that comes to rest at ``end``. The costs keep their start."""
        x0 = np.concatenate([q, dq])
        last = np.array(q if end is None else end, float)
        guess_path(self.bodies, x0, last, self._dt, self._solver.first_frames, self._policy)
        self._planned_for = self.bodies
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
        if self.bodies is not self._planned_for:
            retrace(self.bodies, self._dt, self._solver.first_frames, trial)
        self._rollout.start[0] = t
        self._q[...] = q
        self._dq[...] = dq
        # This is a `Reach` with no cost but on its limits, as plain tuples, which are built sooner.
        weights = 0.0, 0.0, 0.0, 0.0, self.limit_weight
        efforts = self._zeros, self._zeros, self.effort_limit
        reach: Any = (self.bodies, self._x0, self._dt, self._aim, weights, weights, *efforts)
        cost, self.iterations, outcome = self._solver.solve(reach, trial, iterations)
        self.settled = outcome == SETTLED
        if outcome == DIVERGED:
            return False
        self._policy, self._trial = trial, self._policy
        self._planned_for = self.bodies
        self.t = t
        self.cost = cost
        return True

    def _use_terms(self) -> None:
        self._solver.use([*self._terms, self._avoiding] if self._avoiding else self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        """Have a copy made afresh, since terms hold addresses."""
        public = "bodies", "effort_limit", "limit_weight", "t", "cost", "settled"
        attributes = {name: getattr(self, name) for name in (*public, "_policy", "_planned_for")}
        return type(self), self._arguments, (attributes, self.reference, self._start, self._world)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        attributes, reference, start, world = state
        vars(self).update(attributes)
        for own, given in zip(self.reference, reference, strict=True):
            own[:] = given
        if start:
            self.begin_costs(*start)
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
