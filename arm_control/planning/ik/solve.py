"""`solve_ik`: joint positions for a target."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.refining import refined
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot
from arm_control.planning.ik.facing import facing
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import (
    ANGLE_WEIGHT,
    POSITION_TOLERANCE,
    Directions,
    IKSolver,
    turned_towards,
)
from arm_control.planning.target import Target, as_target

_SPREADING = 3  # starts, after which they are from the whole range
_ITERATIONS = 20  # in which a start that will converge has all but done so
_EXACT, _HOPEFUL = 1e-6, 3e-3  # arm sizes. One near a singularity converges slowly.


@dataclass(frozen=True)
class Answer:
    """What `solve_ik` found."""

    found: bool
    q: Array
    """Joint positions that meet the target, or else those that come nearest."""
    message: str
    """Why the target cannot be met, or what of its orientation cannot."""


def solve_ik(
    robot: Robot,
    target: Target | ArrayLike,
    near: ArrayLike | None = None,
    scene: Scene | None = None,
) -> Answer:
    """Find joint positions for a point or a pose, within the limits and touching nothing.

    The search begins at ``near``, and keeps its branch where that will do; by default it begins at
    home. An arm with too few joints for a pose meets its position, and as much of its orientation
    as it can.
    """
    if (target := as_target(target)).joints is not None:
        raise ArmControlError("solve_ik needs a point or a pose, and not joint positions")
    start = robot.home if near is None else robot.check(near, "near")
    world = robot.shapes.world(scene) if robot.has_shapes or scene else None
    if (q := _first_exact(robot, target, start, world, near is not None)) is not None:
        return Answer(True, q, "")
    solver = solved(robot, target, start, world)
    return Answer(not solver.out_of_reach, solver.best.q, solver.shortfall() or solver.remark())


def solved(robot: Robot, target: Target, start: Array, world: World | None) -> IKSolver:
    """Run a whole search. If hulls touch at its best solution, ask the meshes."""
    best = (solver := IKSolver(robot, target, start, world=world)).finish()
    if world and best.contact and best.distance <= POSITION_TOLERANCE and refined(world, [best.q]):
        solver.acquit()
    return solver


def _first_exact(
    robot: Robot, target: Target, start: Array, world: World | None, keeps_branch: bool
) -> Array | None:
    """Try starts that spread ever wider, so that a near solution comes first.

    It spends nothing on those that fall short, which only a target with no solution needs.
    """
    survey, turned = robot.survey, target.orientation
    if target.position is None or (turned is not None and survey.pose_rank < 6):
        return None
    rows = _rows(survey.size, turned is not None)
    pose = np.array(target.position), np.eye(3) if turned is None else from_quaternion(turned), rows
    frames, e = np.empty(len(robot.bodies), FRAME), np.empty(len(rows))
    start = np.minimum(np.maximum(start, robot.lower), robot.upper)
    first = (
        facing(robot, start, pose[0], None if turned is None else pose[1]) if keeps_branch else None
    )
    for k in range(len(survey.q)):
        q = (
            start + min(k / _SPREADING, 1.0) * (survey.q[k] - start)
            if k
            else (start if first is None else first).copy()
        )
        refine(robot.bodies, pose, _ITERATIONS * (1 + (not k)), frames, q, e)
        if (miss := math.hypot(*e.tolist())) < _HOPEFUL and miss > _EXACT:
            refine(robot.bodies, pose, 10 * _ITERATIONS, frames, q, e)
        if math.hypot(*e.tolist()) <= _EXACT:
            q = turned_towards(robot, q, start)
            if not world or world.distances(q, TOUCHING).min() >= TOUCHING:
                return q
    return None


@lru_cache(16)
def _rows(size: float, oriented: bool) -> Array:
    return Directions(orientation=np.eye(3)[: 3 * oriented]).rows(1 / size, ANGLE_WEIGHT)
