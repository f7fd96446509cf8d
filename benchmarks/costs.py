"""plan_reach with a via-point and a user's residual, and one MPC iteration, beside Crocoddyl."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import crocoddyl
import numpy as np
import pinocchio

from arm_control import costs, plan_reach
from arm_control.planning.ilqr.horizon import Horizon
from benchmarks.planner import (
    DT,
    EFFORT,
    FINAL_POSITION,
    FINAL_VELOCITY,
    STEPS,
    TARGETS,
    VELOCITY,
    shooting,
    summary,
    undamped,
)
from benchmarks.tables import print_table

VIA_KNOT, VIA, LEVEL = 50, 1e3, 1e2
KNOTS, KNOT_TIME, CYCLES = 16, 0.025, 400


class Peer:
    """Crocoddyl's own compiled residuals and action models for one arm."""

    def __init__(self, model: Any, tip: str) -> None:
        self.model = model
        self.state = crocoddyl.StateMultibody(model)
        self.tip = model.getFrameId(tip)

    def place(self) -> Any:
        """The tip's position, less a reference."""
        return crocoddyl.ResidualModelFrameTranslation(self.state, self.tip, np.zeros(3))

    def motion(self) -> Any:
        """The state, less a reference."""
        return crocoddyl.ResidualModelState(self.state, np.zeros(self.state.nx))

    def action(self, dt: float, *terms: tuple[Any, Any]) -> Any:
        """A knot with residuals and their weights. Crocoddyl's costs carry a half, hence the 2."""
        state, total = self.state, crocoddyl.CostModelSum(self.state)
        for index, (residual, weights) in enumerate(terms):
            squares = crocoddyl.ActivationModelWeightedQuad(weights * np.ones(residual.nr))
            total.addCost(str(index), crocoddyl.CostModelResidual(state, squares, residual), 2.0)
        actuation = crocoddyl.ActuationModelFull(state)
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, total)
        return crocoddyl.IntegratedActionModelEuler(dynamics, dt)

    def replay(self, q: Any, controls: Any, target: Any, via: Any, height: float) -> float:
        """The cost of a control sequence, by Pinocchio alone."""
        model, data, dq, cost = self.model, self.model.createData(), 0 * q, 0.0

        def tip() -> Any:
            pinocchio.framesForwardKinematics(model, data, q)
            return data.oMf[self.tip].translation

        for knot, u in enumerate(controls):
            cost += DT * (EFFORT * u @ u + VELOCITY * dq @ dq + LEVEL * (tip()[2] - height) ** 2)
            cost += (knot == VIA_KNOT) * VIA * np.sum((tip() - via) ** 2)
            dq = dq + DT * pinocchio.aba(model, data, q, dq, u)
            q = q + DT * dq
        miss = tip() - target
        return float(cost + FINAL_POSITION * miss @ miss + FINAL_VELOCITY * dq @ dq)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time of a call, and its result."""
    start = time.thread_time()
    result = call()
    return time.thread_time() - start, result


def level(height: float) -> costs.Residual:
    """A user's residual that keeps the tip at a height."""
    return costs.Residual(lambda t, q, dq, u, tip: (tip[2, 3] - height,), LEVEL)


def reaches(name: str) -> list[str]:
    """One row: both solvers in turn, for each seeded target and via-point, from the same guess."""
    robot, model = undamped(name)
    peer, q0, rng, results = Peer(model, robot.tip), robot.home, np.random.default_rng(1), []
    height = float(robot.tip_pose(q0)[2, 3])
    end, middle, plane = peer.place(), peer.place(), peer.place()
    plane.reference = np.array([0, 0, height])
    speeds = np.repeat([0.0, 1.0], robot.n)
    each = [
        (crocoddyl.ResidualModelControl(peer.state), EFFORT),
        (peer.motion(), VELOCITY * speeds),
        (plane, np.array([0, 0, LEVEL])),
    ]
    running = [peer.action(DT, *each)] * STEPS
    running[VIA_KNOT] = peer.action(DT, *each, (middle, VIA / DT))
    final = peer.action(0.0, (end, FINAL_POSITION), (peer.motion(), FINAL_VELOCITY * speeds))
    x0 = np.concatenate([q0, 0 * q0])
    solver = crocoddyl.SolverFDDP(shooting(x0, running, final))
    guess = [x0] * (STEPS + 1), [robot.gravity(q0)] * STEPS
    near = robot.tip_pose(q0 + 0.1)[:3, 3]
    plan_reach(robot, q0, near, costs=[costs.Via(near, 0.5), level(height + 1)])  # It loads ours.
    compiling, _ = timed(partial(plan_reach, robot, q0, near, costs=[level(height)]))
    for _ in range(TARGETS):
        target, via = (robot.tip_pose(q0 + rng.uniform(-0.8, 0.8, robot.n))[:3, 3] for _ in "ab")
        via = (via + target) / 2
        end.reference, middle.reference = target, via
        wishes = [costs.Via(via, VIA_KNOT * DT, VIA), level(height)]
        theirs, _ = timed(partial(solver.solve, *guess, 200, True))
        ours, plan = timed(partial(plan_reach, robot, q0, target, limits=False, costs=wishes))
        own, other = (peer.replay(q0, u, target, via, height) for u in (plan.u, solver.us))
        results.append((theirs, ours, theirs / ours, solver.iter, plan.iterations, own / other))
    return [*summary(name, results), f"{compiling:.1f} s"]


def iterations(name: str, count: int) -> list[str]:
    """One row: warm-started solves by each, from the same states, after a moving target."""
    robot, model = undamped(name)
    peer, n, q0, results = Peer(model, robot.tip), robot.n, robot.home, []
    weights = np.repeat([1e2, 1.0], n)
    horizon = Horizon(robot, KNOTS, KNOT_TIME)
    horizon.reference.state_weights[:] = KNOT_TIME * weights
    horizon.reference.state_weights[-1] = weights
    horizon.reference.acceleration_weights[:] = KNOT_TIME * 1e-2
    wanted = peer.motion()
    effort = crocoddyl.ResidualModelControl(peer.state, robot.gravity(q0))
    running = peer.action(KNOT_TIME, (wanted, weights), (effort, EFFORT))
    x = np.concatenate([q0, 0 * q0])
    problem = shooting(x, [running] * KNOTS, peer.action(0.0, (wanted, weights)))
    solver = crocoddyl.SolverFDDP(problem)
    xs, us = [x] * (KNOTS + 1), [robot.gravity(q0)] * KNOTS
    for cycle in range(CYCLES):
        t = cycle * KNOT_TIME
        goal = np.concatenate([q0 + 0.5 * np.sin(2 * t + np.arange(n)), 0 * q0])
        horizon.reference.state[:] = wanted.reference = goal
        problem.x0 = x
        theirs, _ = timed(partial(solver.solve, xs, us, count, False))
        ours, _ = timed(partial(horizon.solve, t, x[:n], x[n:], count))
        theirs /= min(solver.iter + 1, count)  # It does not count one in which it converges.
        ours /= horizon.iterations
        xs, us = [*solver.xs[1:], solver.xs[-1]], [*solver.us[1:], solver.us[-1]]
        x = horizon.x[1].copy()
        results.append((theirs, ours, theirs / ours))
    theirs, ours, ratio = np.median(results, axis=0)
    return [name, str(count), f"{theirs * 1e6:.0f} µs", f"{ours * 1e6:.0f} µs", f"{ratio:.1f}×"]


def main() -> None:
    """Print both tables."""
    header = ["Arm", "Crocoddyl", "plan_reach", "Ratio", "Iterations", "Cost within 1% or lower"]
    rows = map(reaches, ("three_link", "iiwa"))
    print_table("A via-point and a residual", [*header, "Compiling the residual"], rows)
    header = ["Arm", "Most iterations in a solve", "Crocoddyl", "arm_control", "Ratio"]
    rows = map(partial(iterations, "iiwa"), (1, 3))
    print_table("The time for an iteration of 16 knots", header, rows)
