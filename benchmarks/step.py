"""One OSC step beside the same law in Pinocchio and NumPy, and a whole simulated run."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio

from arm_control import Robot, make_controller, simulate
from arm_control.settings.vocabulary import ControlOptions
from benchmarks.arms import arm, source
from benchmarks.tables import print_table

CALLS, ROUNDS = 200, 50


def pinocchio_osc(robot: Robot, model: Any, target: Any) -> Callable[[float, Any, Any], Any]:
    """Our default law for a point, away from singularities, with no checks or limit guard."""
    data, frame, options = model.createData(), model.getFrameId(robot.tip), ControlOptions()
    kp, kv, home, limit = options.kp, 2 * options.kp**0.5, robot.home, robot.effort_limit
    axes, damping = pinocchio.LOCAL_WORLD_ALIGNED, model.damping
    band = np.minimum(0.15 * (robot.upper - robot.lower), 0.4)
    low, high = robot.lower + band, robot.upper - band

    def step(t: float, q: Any, dq: Any) -> Any:
        pinocchio.computeAllTerms(model, data, q, dq)
        J = pinocchio.getFrameJacobian(model, data, frame, axes)[:3]
        error = target - pinocchio.updateFramePlacement(model, data, frame).translation
        drift = pinocchio.getFrameClassicalAcceleration(model, data, frame, axes).linear
        closing = error * min(kp / kv, options.max_speed / np.linalg.norm(error))
        secondary = options.posture_gain * (home - q) - options.null_damping * dq
        secondary += options.limit_avoidance * (np.maximum(low - q, 0) - np.maximum(q - high, 0))
        Vt = np.linalg.svd(J, full_matrices=False)[2]
        secondary -= secondary @ Vt.T @ Vt
        force = np.linalg.solve(J @ np.linalg.solve(data.M, J.T), kv * (closing - J @ dq) - drift)
        return np.clip(J.T @ force + data.M @ secondary + data.nle + damping * dq, -limit, limit)

    return step


def race(name: str, **options: bool) -> list[str]:
    """Alternate between the two on the same moving states, and check that they agree."""
    robot, rng = arm(name), np.random.default_rng(0)
    target = robot.tip_pose(robot.home + 0.03)[:3, 3]
    model = pinocchio.buildModelFromUrdf(str(source(name)[0]))
    controller = make_controller("osc", robot, **options)
    controller.set_target(target)
    states = rng.normal([robot.home, 0 * robot.home], [[0.01], [0.05]], (CALLS, 2, robot.n))
    states = [(q.copy(), dq.copy()) for q, dq in states]
    steps = pinocchio_osc(robot, model, target), controller.step
    times, t = np.zeros((ROUNDS, 2)), 0.0
    for round_times in times:
        for side, step in enumerate(steps):
            start = time.perf_counter()
            for q, dq in states:
                t += 0.002
                step(t, q, dq)
            round_times[side] = (time.perf_counter() - start) / CALLS
    controller.restart()  # It has taken those random states for noise, and slowed itself.
    gap = max(np.abs(steps[0](t, *state) - steps[1](t, *state)).max() for state in states)
    theirs, ours = np.median(times, axis=0) * 1e6
    ratio, label = np.median(times[:, 0] / times[:, 1]), [key for key in options if options[key]]
    figures = f"{theirs:.0f} µs", f"{ours:.1f} µs", f"{ratio:.1f}×", slow_step("osc", name, options)
    return [" + ".join([name, *label]), *figures, "" if label else f"{gap:.0e} N·m"]


def slow_step(kind: str, name: str, options: dict[str, bool]) -> str:
    """The 99th percentile of the steps of ten reaches, from the one that takes the target on."""
    robot, times = arm(name), []
    for turn in np.random.default_rng(0).uniform(-0.5, 0.5, (10, robot.n)):
        controller = make_controller(kind, robot, **options)
        run = simulate(robot, controller, robot.tip_pose(robot.home + turn)[:3, 3], 1.2)
        for state in zip(run.t.tolist(), run.q, run.dq, strict=True):
            start = time.perf_counter()
            controller.step(*state)
            times.append(time.perf_counter() - start)
    return f"{np.percentile(times, 99) * 1e6:.0f} µs"


def real_time_factor(controller: str) -> str:
    """Simulated seconds for each second of `simulate`, on the two-link arm."""
    factors = []
    for _ in range(9):
        start = time.perf_counter()
        simulate(arm("two_link"), controller, [0.4, 0.0, -0.1], duration=3.0)
        factors.append(3.0 / (time.perf_counter() - start))
    return f"{np.median(factors):.0f}×"


def main() -> None:
    """Print the tables."""
    header = ["Arm", "Pinocchio + NumPy", "controller.step", "Ratio", "p99", "Largest difference"]
    rows = [race(name, avoid_collisions=False) for name in ("ur5", "iiwa")]
    rows += [race("iiwa", avoid_collisions=True), race("iiwa", avoid_collisions=True, adapt=True)]
    print_table("One OSC step", header, rows)
    print_table("An iLQR step", ["Arm", "p99"], [["iiwa", slow_step("ilqr", "iiwa", {})]])
    names = ("pd", "osc", "lqr", "ilqr")
    print_table("simulate, against real time", names, [map(real_time_factor, names)])
