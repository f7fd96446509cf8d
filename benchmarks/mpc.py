"""Model-predictive control: an iteration beside Crocoddyl's, a step's time, and geared arms."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from arm_control import Scene, Sphere, Target, costs, make_controller
from arm_control.planning.ilqr.horizon import Horizon
from benchmarks.arms import arm, source
from benchmarks.drives import judge, pose_near, target_at
from benchmarks.hard_plant import GEARED, STARTS, HardArm
from benchmarks.tables import print_table

KNOTS, SPACING, OMEGA, SOLVES = 16, 0.025, 12.0, 400
RATE = 500
RADIUS, PERIOD = 0.1, 4.0
"""The circle's radius, as a share of the arm's size, and the time of a turn, s."""
BALL, CAMERA, NOISE = 0.06, 25.0, 0.001
"""The ball's radius, m, the rate at which it is seen, Hz, and the noise of a sighting, m."""
DISTANCE = 1.0
"""The ball is first seen this far from the tip, m."""
SPEEDS = (0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0)


def crocoddyl_solver(model: Any, x0: Any, goal: Any) -> Any:
    """FDDP on the same tracking cost, from compiled residuals. Its costs carry a half."""
    import crocoddyl

    from benchmarks.planner import shooting

    state = crocoddyl.StateMultibody(model)
    actuation = crocoddyl.ActuationModelFull(state)

    def action(dt: float, position: float, velocity: float, acceleration: float) -> Any:
        weights = crocoddyl.ActivationModelWeightedQuad(np.repeat([position, velocity], model.nv))
        tracking = crocoddyl.ResidualModelState(state, goal)
        terms = crocoddyl.CostModelSum(state)
        terms.addCost("state", crocoddyl.CostModelResidual(state, weights, tracking), 2.0)
        if acceleration:
            residual = crocoddyl.ResidualModelJointAcceleration(state, model.nv)
            terms.addCost("ddq", crocoddyl.CostModelResidual(state, residual), 2 * acceleration)
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, terms)
        return crocoddyl.IntegratedActionModelEuler(dynamics, dt)

    running = [action(SPACING, 1.0, 2 / OMEGA**2, 1 / OMEGA**4)] * KNOTS
    final = action(0.0, 2 / OMEGA, 2 / OMEGA**3, 0.0)
    return crocoddyl.SolverFDDP(shooting(x0, running, final))


def race(name: str) -> list[str]:
    """One iteration of each solver in turn, from its last plan and the same disturbed state."""
    from benchmarks.planner import undamped

    robot, model = undamped(name)
    n, rng = robot.n, np.random.default_rng(0)
    start = np.r_[STARTS[name], np.zeros(n)]
    goal = start + np.repeat([0.05, 0.0], n)
    theirs = crocoddyl_solver(model, start, goal)
    theirs.solve([start] * (KNOTS + 1), [robot.gravity(start[:n])] * KNOTS, 20)
    ours = Horizon(robot, KNOTS, SPACING)
    ours.reference.state[:] = goal
    ours.reference.state_weights[:] = SPACING * np.repeat([1.0, 2 / OMEGA**2], n)
    ours.reference.state_weights[-1] = np.repeat([2 / OMEGA, 2 / OMEGA**3], n)
    ours.reference.acceleration_weights[:] = SPACING / OMEGA**4
    ours.solve(0.0, start[:n], start[n:], 20)
    rows = []
    for _ in range(SOLVES):
        x0 = start + rng.uniform(-0.02, 0.02, 2 * n)
        theirs.problem.x0 = x0
        q, dq = x0[:n], x0[n:]
        guess = theirs.xs.copy(), theirs.us.copy()
        began = time.thread_time()
        theirs.solve(*guess, 1, False)
        between = time.thread_time()
        ours.solve(0.0, q, dq, 1)
        rows.append((between - began, time.thread_time() - between, ours.cost / theirs.cost))
    slow, fast, cost = np.median(rows, axis=0)
    times = (f"{seconds * 1e6:.0f} µs" for seconds in (slow, fast))
    return [name, *times, f"{slow / fast:.1f}×", f"{cost:.3f}"]


def step_times(name: str = "iiwa") -> Iterator[list[str]]:
    """The processor time of the steps of a reach at 500 Hz, with the solves in the loop."""
    robot, start = arm(name), np.array(STARTS[name], float)
    goal = pose_near(robot, start, 0)[:3, 3]
    ball = Sphere(BALL, np.add(goal, [0, 0.6, 0]), name="ball", velocity=[0, -0.6, 0])
    level = costs.Residual(lambda t, q, dq, u, tip: (tip[2, 3] - goal[2],), weight=1.0)
    for label, wishes, scene in (
        ("A reach", [], []),
        ("With a ball", [], [ball]),
        ("With a ball, Upright and a Residual", [costs.Upright(), level], [ball]),
    ):
        for _ in range(2):  # The first run loads the kernels.
            controller = make_controller("mpc", robot, adapt=True, costs=wishes)
            controller.set_scene(Scene(scene))
            controller.set_target(goal)
            plant, times = HardArm(name, GEARED), []
            while plant.t < 2.0:
                state = plant.measure()
                began = time.thread_time()
                u = controller.step(plant.t, *state)
                times.append(time.thread_time() - began)
                plant.step(u, controller.dt)
        figures = np.mean(times), np.percentile(times, 99)
        yield [label, *(f"{seconds * 1e6:.0f} µs" for seconds in figures)]


def over_ros(law: str, name: str = "iiwa") -> list[str]:
    """The rate that the nodes achieve in lockstep, and the round trip, as the demo runs."""
    from benchmarks.rig import Rig

    path, tip = source(name)
    with closing(Rig()) as rig:
        rig.start("simulator", robot=path, tip=tip, rate=RATE)
        rig.start("controller", robot=path, tip=tip, rate=RATE, controller=law, demo=True)
        rate, report = rig.achieved(RATE, 5.0), rig.report("simulator")
    trips = (float(report[f"round_trip_{share}_ms"]) for share in ("p50", "p99"))
    return [law, f"{rate:.0f} Hz", *(f"{trip:.2f} ms" for trip in trips)]


def first_reach(name: str, seed: int = 0) -> Any:
    """Reach a pose with a controller that knows nothing of the drives."""
    plant = HardArm(name, GEARED, seed)
    controller = make_controller("mpc", plant.robot, adapt=True)
    controller.set_target(target_at(pose := pose_near(plant.robot, plant.q, seed)))
    return judge(plant.robot, plant.run(controller, 6.0), pose)


def circle_error(name: str, law: str = "mpc") -> float:
    """The worst error, m, on the second turn of a circle that is given as bare points."""
    plant = HardArm(name, GEARED)
    start, radius = plant.tip, RADIUS * plant.robot.survey.size

    def circle(t: float) -> Target:
        angle = 2 * np.pi * t / PERIOD
        return Target(start + radius * np.array([np.cos(angle) - 1, 0, np.sin(angle)]))

    controller = make_controller(law, plant.robot, adapt=True)
    controller.set_target(circle)
    tips = plant.run(controller, 2 * PERIOD).tip
    times = controller.dt * np.arange(1, len(tips) + 1)
    errors = np.linalg.norm(tips - [circle(t).position for t in times], axis=1)
    return float(errors[times > PERIOD].max())


class Dodge(NamedTuple):
    """How a ball passed: its least distance from the arm, and the tip's last error, in m."""

    nearest: float
    error: float
    state: str


def dodge(name: str, speed: float, law: str = "mpc", settling: float = 4.0) -> Dodge:
    """After a first reach, a ball flies level through the tip's place. Only its place is seen."""
    plant, rng = HardArm(name, GEARED), np.random.default_rng(0)
    robot = plant.robot
    controller = make_controller(law, robot, adapt=True)
    controller.set_target(goal := pose_near(robot, plant.q, 0)[:3, 3])
    plant.run(controller, 2.0)
    across = np.cross([0, 0, 1], goal - robot.survey.base)
    across /= np.linalg.norm(across)

    def ball(t: float, noise: float = 0.0) -> Scene:
        place = goal + (speed * t - DISTANCE) * across + rng.normal(0, noise, 3)
        return Scene([Sphere(BALL, place, name="ball")])

    def see(t: float) -> None:
        if round(t / controller.dt) % round(1 / CAMERA / controller.dt) == 0:
            controller.set_scene(ball(t, NOISE))

    flight = 1.5 * DISTANCE / speed
    run = plant.run(controller, flight + settling, see)
    steps = range(0, round(flight / controller.dt), max(round(0.003 / speed / controller.dt), 1))
    worlds = ((robot.shapes.world(ball((i + 1) * controller.dt)), run.q[i]) for i in steps)
    nearest = min(world.distances(q, 0.2)[world.own :].min() for world, q in worlds)
    return Dodge(float(nearest), float(np.linalg.norm(run.tip[-1] - goal)), run.status.state)


def fastest_dodged(name: str, law: str) -> str:
    """The last of `SPEEDS` before the first at which the ball touches."""
    fastest = "none"
    for speed in SPEEDS:
        if dodge(name, speed, law, settling=0.0).nearest <= 0:
            break
        fastest = f"{speed:g} m/s"
    return fastest


def geared(name: str) -> list[str]:
    """One arm's row."""
    reach, slow = first_reach(name), dodge(name, SPEEDS[0])
    return [
        name,
        f"{reach.millimetres:.2f} mm, {reach.speed:.3f} rad/s",
        f"{circle_error(name) * 1e3:.2f} mm",
        f"{slow.nearest * 1e3:.0f} mm",
        f"{slow.error * 1e3:.2f} mm",
        fastest_dodged(name, "mpc"),
        fastest_dodged(name, "pd"),
    ]


def main(names: str = ",".join(STARTS)) -> None:
    """Print the tables, the last for the arms that are named."""
    header = ["Arm", "Crocoddyl", "Ours", "Ratio", "Our cost over theirs"]
    print_table(f"An iteration of {KNOTS} knots", header, [race("iiwa")])
    print_table("A step of mpc on an iiwa", ["Task", "Mean", "p99"], step_times())
    header = ["Law", "Rate", "Round trip p50", "p99"]
    print_table(f"An iiwa over ROS at {RATE} Hz", header, map(over_ros, ("pd", "mpc")))
    header = ["Arm", "First reach", "Circle", "Gap to a slow ball", "Back within"]
    header += ["Fastest ball", "Under pd"]
    print_table("Geared arms in MuJoCo, with adapt", header, map(geared, names.split(",")))
