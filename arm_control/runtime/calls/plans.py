"""The planning of a script's move, which is done once, on the worker, before the move starts."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.reference.motions.lines import LineOptions, plan_lines
from arm_control.control.reference.optimal_tasks import RunPlan
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import FollowLines, GoTo
from arm_control.errors import MotionError
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import Directions, IKSolver
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.lines.checking import Checker
from arm_control.planning.lines.tracing import Blocked
from arm_control.planning.paths.path import plan_path
from arm_control.planning.paths.way_out import way_out
from arm_control.planning.target import Target
from arm_control.report.tables import point_text


class Planned(NamedTuple):
    """A move that is ready for the controller."""

    task: Task
    back_off: Array | None
    """The joint positions to go to first if the arm is in contact, as after a press, or None."""
    then: Task | None = None
    """The task to carry out once ``task`` has led up to it, if there is one."""


def plan_move(controller: Controller, aim: Array, target: Target) -> Generator[None, None, Planned]:
    """Find joint positions that meet a target, and a collision-free path to them.

    Args:
        controller: The controller whose robot, options and collision world are planned for.
        aim: The joint positions at which the move begins, in rad or m, with shape (n,).
        target: The position, pose or joint positions to reach.

    Returns:
        A generator for the worker to run, which returns the planned move.

    Raises:
        MotionError: The target is out of reach, or has no free path.
    """
    robot = controller.robot
    if robot.passive.any():  # The controller plans a swing itself.
        return Planned(GoTo(target), None)
    controller.prepare()
    options = controller.options
    world = controller.reference.world
    inside = aim.clip(robot.lower, robot.upper)
    q = way_out(world and world.copy(), inside)
    way = None
    yield
    if world:
        path = plan_path(robot, q, target, world.scene, collision_margin=options.collision_margin)
        if not path.found:
            raise _unreachable(target, path.message)
        way = path.q
        goal = path.q[-1]
    elif target.joints is not None:
        goal = target.joint_positions(robot, q, q)
    else:
        solver = IKSolver(robot, target, q)
        goal = solver.finish().q
        if not solver.met:
            raise _unreachable(target, solver.shortfall())
    directions = Directions().for_target(target) if target.joints is None else None
    return Planned(GoTo(Target(joints=goal), way, directions), None if q is inside else q)


def plan_cartesian_move(
    controller: Controller, aim: Array, targets: list[Target], line_options: LineOptions
) -> Generator[None, None, Planned]:
    """Plan a move of the tip along straight lines or an arc.

    Args:
        controller: The controller whose robot, limits and collision world are planned for.
        aim: The joint positions at which the move begins, in rad or m, with shape (n,).
        targets: The points or poses that the tip goes through.
        line_options: The speed, the blend at corners, and whether the path is an arc.

    Returns:
        A generator for the worker to run, which returns the planned move.

    Raises:
        MotionError: The tip cannot keep to the path.
    """
    robot = controller.robot
    controller.prepare()
    reference = controller.reference
    world = reference.world
    q = way_out(world and world.copy(), aim)
    limits = reference.limits
    plan = yield from plan_lines(robot, q, targets, line_options, controller.options, limits, world)
    if plan.missed or not plan.curve:
        raise _unreachable(targets[-1], plan.missed or plan.message)
    return Planned(FollowLines(targets, line_options, plan), None if q is aim else q)


def prepare_plan(controller: Controller, plan: Plan) -> Generator[None, None, Planned]:
    """Check a `Plan`, and make it ready for the controller to track, as a job for the worker.

    Raises:
        ArmControlError: The plan is malformed, or is for other joints.
        MotionError: The plan touches the scene, or the arm itself.
    """
    task = RunPlan(plan)
    task.check(controller.robot, None)
    yield
    tracked = task.prepare(controller.robot)
    q = np.array(tracked.q, float)
    times = np.arange(len(q), dtype=float) * tracked.dt
    yield from require_clear(controller.reference.world, times, q, "plan")
    return Planned(task, None)


def require_clear(
    world: World | None, t: Array, q: Array, what: str
) -> Generator[None, None, None]:
    """Refuse a motion that touches something, unless it only leads out of a touch at its start.

    Args:
        world: The collision world, or None if there is nothing to avoid.
        t: The times of some points of the motion, in s, with shape (k,).
        q: The joint positions at those times, with shape (k, n). Chords join them.
        what: The word for the motion in the error's message.

    Raises:
        MotionError: The motion touches something. The message names both things, and the time.
    """
    if world:
        try:
            yield from Checker(world.copy(), q[0]).check(t, q, last=True)
        except Blocked as blocked:
            why = f"at {blocked.where:.3g} s of the {what}, {blocked.why}"
            raise MotionError("unreachable", why) from None


def _unreachable(target: Target, why: str) -> MotionError:
    given = next(x for x in (target.position, target.joints, target.orientation) if x is not None)
    kind = "" if target.joints is None else "the joint positions "
    return MotionError(
        "unreachable", f"cannot reach {kind}{point_text(np.asarray(given).tolist())}: {why}"
    )
