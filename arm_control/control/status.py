"""How a controller is getting on with its task."""

import math
from dataclasses import dataclass

import numpy as np

from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.motions.motion import Motion
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.model.scales import STILL
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE


@dataclass(frozen=True)
class Status:
    """A controller's report at its last step."""

    state: str = "holding"
    """holding (no target), moving, reached, stalled (short of it), unreachable, or collided."""
    message: str = ""
    """Why the target cannot be met, or what unusual thing the controller is doing."""
    error: float = 0.0
    """The tip's distance from the target in the controlled directions, m."""
    angle_error: float = 0.0
    """The tip's angle from a pose, or the farthest that a joint is from a joint target, rad."""
    mobility: float = 1.0
    """The smallest scaled singular value of the task; zero at a singularity."""
    saturated: bool = False
    """Whether an effort is at its limit."""
    goal: tuple[float, ...] | None = None
    """The target, as a point in the root link, m."""
    task: int = 0
    """The `Task.id` of the latest task; 0 before the first."""
    outcome: str = ""
    """That task's `Task.outcome`."""
    reason: str = ""
    """Why it failed."""
    given_at: float | None = None
    """Its `Task.given_at`, if that is known."""


def compare(
    robot: Robot, reference: ReferenceGenerator, q: Array, dq: Array, note: str, saturated: bool,
    stall: str = "",
) -> Status:  # fmt: skip
    """Compare a state with the reference's goal. ``stall`` is why the arm has given up."""
    pose, J, motion = robot.tip_pose(q), robot.jacobian(q), reference.motion
    oriented = reference.goal.oriented
    mobility = float(robot.survey.mobility(J, oriented)) if np.isfinite(J).all() else 0.0
    if reference.task is None or reference.pending or motion is None:
        state = "moving" if reference.task else "stalled" if reference.stuck else "holding"
        return Status(state, reference.notice or note, mobility=mobility, saturated=saturated)

    solver = motion.solver
    shortfall = solver.shortfall() if solver and solver.done else ""
    goal, error, angle = _errors(robot, motion, pose, q)
    there = error <= POSITION_TOLERANCE and angle <= ANGLE_TOLERANCE and motion.finished
    if motion.problem:
        state, shortfall = "unreachable", motion.problem
    elif there and math.hypot(*(J[:3] @ dq)) < STILL:
        state = "reached"
    elif solver and shortfall and solver.out_of_reach:
        state = "unreachable"
    elif stall and not there:
        state, shortfall = "stalled", "; ".join(filter(None, [stall, note]))
    else:
        state = "moving"
    message = shortfall or note or (solver.remark() if solver else "")
    return Status(state, message, error, angle, mobility, saturated, tuple(goal.tolist()))


def _errors(robot: Robot, motion: Motion, pose: Array, q: Array) -> tuple[Array, float, float]:
    """The target as a point, and the distance and angle left with the tip at ``pose``."""
    if not (solver := motion.solver):
        joints = motion.segment.goal.joints
        goal = robot.tip_pose(joints)[:3, 3]
        angle = float(np.abs((joints - q) / robot.survey.units).max())
        return goal, math.dist(goal, pose[:3, 3]), angle
    directions = solver.directions
    error = math.hypot(*(directions.position @ motion.miss(solver.position - pose[:3, 3])))
    # An arm with too few joints for a pose is only asked for as much of it as it can take.
    rotation = solver.rotation if solver.fully_free else solver.best.rotation
    turn = to_rotation_vector(rotation @ pose[:3, :3].T)
    return solver.asked, error, math.hypot(*(directions.orientation @ turn))
