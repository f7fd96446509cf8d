"""plan_reach beside Crocoddyl's FDDP on the same problems, and how it scales."""

import re
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import crocoddyl
import numpy as np
import pinocchio

from arm_control import Robot, load_robot, plan_reach
from benchmarks.arms import arm, source
from benchmarks.tables import print_table

STEPS, DT, TARGETS, REPEATS = 100, 0.01, 40, 7
EFFORT, VELOCITY, FINAL_POSITION, FINAL_VELOCITY = 1e-3, 0.1, 1e4, 1e2


def undamped(name: str) -> tuple[Robot, Any]:
    """Our model and Pinocchio's, without joint damping, which Crocoddyl does not model."""
    path, tip = source(name)
    unused = r"(?s)<dynamics[^>]*/>|<(visual|collision)>.*?</\1>"
    text = re.sub(unused, "", path.read_text())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm.urdf").write_text(text)
        robot = load_robot(Path(folder, "arm.urdf"), tip)
    # As plain revolute joints, Pinocchio's angles are ours and not (cos, sin) pairs.
    return robot, pinocchio.buildModelFromXML(text.replace('"continuous"', '"revolute"'))


def shooting(x0: Any, running: list[Any], final: Any) -> Any:
    """Crocoddyl's problem, on one thread. It would take two, whatever OMP_NUM_THREADS says."""
    problem = crocoddyl.ShootingProblem(x0, running, final)
    problem.nthreads = 1
    return problem


def fddp(model: Any, tip: str, q0: Any) -> tuple[Any, Any]:
    """Crocoddyl's solver, and what holds its target. Its costs carry a half, hence the twos."""
    state = crocoddyl.StateMultibody(model)
    actuation = crocoddyl.ActuationModelFull(state)
    speed = crocoddyl.CostModelResidual(
        state,
        crocoddyl.ActivationModelWeightedQuad(np.repeat([0.0, 1.0], model.nv)),
        crocoddyl.ResidualModelState(state, np.zeros(state.nx)),
    )
    effort = crocoddyl.CostModelResidual(state, crocoddyl.ResidualModelControl(state))
    aim = crocoddyl.ResidualModelFrameTranslation(state, model.getFrameId(tip), np.zeros(3))
    miss = crocoddyl.CostModelResidual(state, aim)

    def action(dt: float, *terms: tuple[Any, float]) -> Any:
        costs = crocoddyl.CostModelSum(state)
        for index, (cost, weight) in enumerate(terms):
            costs.addCost(str(index), cost, 2 * weight)
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, costs)
        return crocoddyl.IntegratedActionModelEuler(dynamics, dt)

    running = action(DT, (effort, EFFORT), (speed, VELOCITY))
    final = action(0.0, (miss, FINAL_POSITION), (speed, FINAL_VELOCITY))
    x0 = np.concatenate([q0, np.zeros(model.nv)])
    return crocoddyl.SolverFDDP(shooting(x0, [running] * STEPS, final)), aim


def replay(model: Any, tip: str, q0: Any, target: Any, controls: Any) -> float:
    """The cost of a control sequence, by Pinocchio alone."""
    data, q, dq, cost = model.createData(), q0.copy(), np.zeros(model.nv), 0.0
    for u in controls:
        cost += DT * (EFFORT * u @ u + VELOCITY * dq @ dq)
        dq = dq + DT * pinocchio.aba(model, data, q, dq, u)
        q = q + DT * dq
    pinocchio.framesForwardKinematics(model, data, q)
    miss = data.oMf[model.getFrameId(tip)].translation - target
    return float(cost + FINAL_POSITION * miss @ miss + FINAL_VELOCITY * dq @ dq)


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of a few calls, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def race(name: str) -> list[str]:
    """One row: both solvers in turn, once for each seeded target, from the same guess."""
    robot, model = undamped(name)
    q0, rng, results = robot.home, np.random.default_rng(1), []
    guess = [np.concatenate([q0, 0 * q0])] * (STEPS + 1), [robot.gravity(q0)] * STEPS
    solver, aim = fddp(model, robot.tip, q0)  # One for all: a new one's first solve is far slower.
    for _ in range(TARGETS):
        target = robot.tip_pose(q0 + rng.uniform(-0.8, 0.8, robot.n))[:3, 3]
        aim.reference = target
        theirs, _ = timed(partial(solver.solve, *guess, 200, True))
        ours, plan = timed(partial(plan_reach, robot, q0, target, limits=False))
        costs = [replay(model, robot.tip, q0, target, u) for u in (plan.u, solver.us)]
        results.append(
            (theirs, ours, theirs / ours, solver.iter, plan.iterations, np.divide(*costs))
        )
    return summary(name, results)


def summary(name: str, results: list[tuple[float, ...]]) -> list[str]:
    """A row of medians, from each problem's two times, their ratio, iterations and cost ratio."""
    theirs, ours, ratio, their_iterations, our_iterations, _ = np.median(results, axis=0)
    as_good = np.mean([result[-1] <= 1.01 for result in results])
    return [
        name,
        f"{theirs * 1e3:.2f} ms",
        f"{ours * 1e3:.2f} ms",
        f"{ratio:.1f}×",
        f"{their_iterations:g} / {our_iterations:g}",
        f"{as_good:.0%}",
    ]


def scaling() -> Iterator[list[str]]:
    """Growth from 100 to 1,000 steps over the same second."""
    for name in ("two_link", "iiwa"):
        robot, measured = arm(name), []
        target = robot.tip_pose(robot.home + 0.4)[:3, 3]
        for steps in (100, 1000):
            solve = partial(plan_reach, robot, robot.home, target, steps, 1 / steps)
            seconds, plan = timed(solve, REPEATS)
            plan_reach(robot, robot.home, target, 1)  # This drops the workspace that was kept.
            tracemalloc.start()
            solve()
            measured.append((seconds / plan.iterations, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        yield [name, *(f"{growth:.1f}×" for growth in np.divide(measured[1], measured[0]))]


def main() -> None:
    """Print both tables."""
    header = ["Arm", "Crocoddyl", "plan_reach", "Ratio", "Iterations", "Cost within 1% or lower"]
    print_table("iLQR", header, map(race, ("two_link", "three_link", "iiwa")))
    print_table("From 100 to 1,000 steps", ["Arm", "Time per iteration", "Memory"], scaling())
