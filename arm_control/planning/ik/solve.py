"""This module has `solve_ik`, which finds joint positions for a target in one call."""

import math
from collections.abc import Mapping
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
from arm_control.planning.ik.group_targets import GroupTargets, read_targets
from arm_control.planning.ik.groups import GroupSolver
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import (
    ANGLE_WEIGHT,
    POSITION_TOLERANCE,
    Directions,
    IKSolver,
    turned_towards,
)
from arm_control.planning.target import Target

# After this many seeds, the seeds come from the joints' whole range.
_SPREADING = 3
# A seed that will converge has all but done so in this many iterations.
_ITERATIONS = 20
_EXACT = 1e-6  # A solution is exact within this error, in arm sizes.
# Within this error a descent gets more iterations, since it converges slowly near a singularity.
_PROMISING = 3e-3


@dataclass(frozen=True)
class Answer:
    """An answer is what `solve_ik` found."""

    found: bool
    """This flag says whether the target can be reached."""
    q: Array
    """These joint positions meet the target, or else come nearest to it."""
    message: str
    """The message says why the target cannot be met, or what of its orientation cannot."""


def solve_ik(
    robot: Robot,
    target: Target | ArrayLike | Mapping[str, Target | ArrayLike],
    near: ArrayLike | None = None,
    scene: Scene | None = None,
) -> Answer:
    """Find joint positions for a point or a pose, within the limits and touching nothing.

    An arm with too few joints for a pose meets its position, and as much of its orientation as it
    can.

    Args:
        robot: The robot.
        target: A `Target` for the tip, or a point [x, y, z] in the root link's frame, in m. For
            a robot with several tips, map some groups' names to such targets, which are solved
            together. A joint that moves none of those tips stays at ``near``.
        near: The joint positions at which the search begins, in rad or m, shape (n,). Their branch
            is kept where that will do. By default the search begins at home.
        scene: The obstacles to avoid, besides the arm itself.

    Returns:
        The answer. A target that is out of reach is no error, but has ``found`` false.

    Raises:
        ArmControlError: The target is for the joints, or an argument is malformed.
    """
    start = robot.home if near is None else robot.check(near, "near")
    asked = read_targets(robot, target, start)
    if isinstance(asked, Target) and asked.joints is not None:
        raise ArmControlError("solve_ik needs a point or a pose, and not joint positions")
    world = robot.shapes.world(scene) if robot.has_shapes or scene else None
    if isinstance(asked, GroupTargets):
        together = GroupSolver(robot, asked, start, world)
        return Answer(not together.out_of_reach, together.best.q, together.shortfall())
    q = _first_exact(robot, asked, start, world, near is not None)
    if q is not None:
        return Answer(True, q, "")
    solver = solved(robot, asked, start, world)
    return Answer(not solver.out_of_reach, solver.best.q, solver.shortfall() or solver.remark())


def solved(robot: Robot, target: Target, start: Array, world: World | None) -> IKSolver:
    """Run a whole search and return its solver. If hulls touch at the end, check the meshes."""
    solver = IKSolver(robot, target, start, world=world)
    best = solver.finish()
    if world and best.contact and best.distance <= POSITION_TOLERANCE and refined(world, [best.q]):
        solver.clear_contact()
    return solver


def _first_exact(
    robot: Robot, target: Target, start: Array, world: World | None, keeps_branch: bool
) -> Array | None:
    """Return the first exact, collision-free solution from ever wider seeds, or None.

    Near solutions come first. Nothing is spent on descents that fall short, since only a target
    with no solution needs those.
    """
    survey = robot.survey
    turned = target.orientation
    if target.position is None or (turned is not None and survey.pose_rank < 6):
        return None
    rows = _rows(survey.size, turned is not None)
    pose = np.array(target.position), np.eye(3) if turned is None else from_quaternion(turned), rows
    frames = np.empty(len(robot.bodies), FRAME)
    e = np.empty(len(rows))
    start = np.minimum(np.maximum(start, robot.lower), robot.upper)
    first = None
    if keeps_branch:
        first = facing(robot, start, pose[0], None if turned is None else pose[1])
    for k in range(len(survey.q)):
        if k == 0:
            q = (start if first is None else first).copy()
            iterations = 2 * _ITERATIONS
        else:
            q = start + min(k / _SPREADING, 1.0) * (survey.q[k] - start)
            iterations = _ITERATIONS
        refine(robot.bodies, pose, iterations, frames, q, e)
        if _EXACT < math.hypot(*e.tolist()) < _PROMISING:
            refine(robot.bodies, pose, 10 * _ITERATIONS, frames, q, e)
        if math.hypot(*e.tolist()) <= _EXACT:
            q = turned_towards(robot, q, start)
            if not world or world.distances(q, TOUCHING).min() >= TOUCHING:
                return q
    return None


@lru_cache(16)
def _rows(size: float, oriented: bool) -> Array:
    """Return the weighted rows that select a position's error, and an orientation's if asked."""
    orientation = np.eye(3) if oriented else np.eye(3)[:0]
    return Directions(orientation=orientation).rows(1 / size, ANGLE_WEIGHT)
