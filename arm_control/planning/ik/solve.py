"""`solve_ik`: joint positions for a target."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.target import Target, as_target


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

    The search begins at ``near``, by default home. An arm with too few joints for a pose meets its
    position, and as much of its orientation as it can.
    """
    if (target := as_target(target)).joints is not None:
        raise ArmControlError("solve_ik needs a point or a pose, and not joint positions")
    start = robot.home if near is None else robot.check(near, "near")
    world = robot.shapes.world(scene) if robot.has_shapes or scene else None
    best = (solver := IKSolver(robot, target, start, world=world)).finish()
    return Answer(not solver.out_of_reach, best.q, solver.shortfall() or solver.remark())
