"""Planning a script's move, once and on the worker. What cannot succeed raises `MotionError`."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.reference.motions.lines import Course, plan_lines
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import FollowLines, GoTo
from arm_control.errors import MotionError
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.path import plan_path
from arm_control.planning.paths.way_out import way_out
from arm_control.planning.target import Target
from arm_control.report.tables import point_text


class Planned(NamedTuple):
    """A move that is ready for the controller."""

    task: Task
    back_off: Array | None
    """Where the arm must go first, if it is in contact, as after a press."""


def plan_move(controller: Controller, aim: Array, target: Target) -> Generator[None, None, Planned]:
    """Find joint positions that meet a target, and a free way to them from ``aim``."""
    robot, options, world = controller.robot, controller.options, controller.reference.world
    inside = aim.clip(robot.lower, robot.upper)
    q, way = way_out(world and world.copy(), inside), None
    yield
    if world:
        path = plan_path(robot, q, target, world.scene, collision_margin=options.collision_margin)
        if not path.found:
            raise _unreachable(target, path.message)
        way, goal = path.q, path.q[-1]
    elif target.joints is not None:
        goal = target.joint_positions(robot, q, q)
    else:
        goal = (solver := IKSolver(robot, target, q)).finish().q
        if not solver.met:
            raise _unreachable(target, solver.shortfall())
    return Planned(GoTo(Target(joints=goal), way), None if q is inside else q)


def plan_course(
    controller: Controller, aim: Array, targets: list[Target], course: Course
) -> Generator[None, None, Planned]:
    """Plan lines or an arc for the tip, from ``aim``."""
    robot, reference = controller.robot, controller.reference
    q = way_out((world := reference.world) and world.copy(), aim)
    given = targets, course, controller.options, reference.limits, world
    plan = yield from plan_lines(robot, q, *given)
    if plan.missed or not plan.curve:
        raise _unreachable(targets[-1], plan.missed or plan.message)
    return Planned(FollowLines(targets, course, plan), None if q is aim else q)


def _unreachable(target: Target, why: str) -> MotionError:
    given = next(x for x in (target.position, target.joints, target.orientation) if x is not None)
    kind = "the joint positions " * (target.joints is not None)
    return MotionError(
        "unreachable", f"cannot reach {kind}{point_text(np.asarray(given).tolist())}: {why}"
    )
