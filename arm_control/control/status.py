"""How a controller is getting on with its task."""

import math
from dataclasses import dataclass

import numpy as np

from arm_control.control.reference.courses.press import Press
from arm_control.control.reference.guide import Guide
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE

_STILL = 0.02  # m/s of the tip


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
    mobility: float = 1.0
    """The smallest scaled singular value of the task; zero at a singularity."""
    saturated: bool = False
    goal: tuple[float, ...] | None = None
    """The target, as a point."""


def errors(robot: Robot, guide: Guide, pose: Array, q: Array) -> tuple[Array, float, float]:
    """The target as a point, and the distance and angle left with the tip at ``pose``."""
    assert guide.goal
    search = guide.search
    if search:
        goal, directions = search.position, search.directions
        gap = goal - pose[:3, 3]
        if isinstance(guide.course, Press):  # Along the force, it is the surface that decides.
            gap = gap - guide.course.along * (guide.course.along @ gap)
        error = math.hypot(*(directions.position @ gap))
        if not len(directions.orientation):
            return goal, error, 0.0
        # An arm with too few joints for a pose is only asked for as much of it as it can take.
        rotation = search.rotation if search.fully_free else search.best.rotation
        turn = to_rotation_vector(rotation @ pose[:3, :3].T)
        angle = math.hypot(*(directions.orientation @ turn))
    else:
        goal = robot.tip_pose(guide.goal.joints)[:3, 3]
        error = math.dist(goal, pose[:3, 3])
        angle = float(np.abs((guide.goal.joints - q) / robot.survey.units).max())
    return goal, error, angle


def assess(
    robot: Robot, guide: Guide, q: Array, dq: Array, note: str, saturated: bool, stall: str = ""
) -> Status:
    """Compare a state with the guide's goal. ``stall`` is why the arm rests, if it does."""
    pose, J, search = robot.tip_pose(q), robot.jacobian(q), guide.search
    oriented = bool(search and len(search.directions.orientation))
    mobility = float(robot.survey.mobility(J, oriented)) if np.isfinite(J).all() else 0.0
    if guide.task is None or guide.pending or not guide.goal:
        state = "holding" if guide.task is None else "moving"
        return Status(state, note, mobility=mobility, saturated=saturated)

    shortfall = search.shortfall() if search and search.done else ""
    goal, error, angle = errors(robot, guide, pose, q)
    there = (
        error <= POSITION_TOLERANCE
        and angle <= ANGLE_TOLERANCE
        and not (guide.course and guide.course.timed)
    )
    if isinstance(guide.course, Press):
        there = there and guide.course.share == 1
    if guide.course and guide.course.problem:
        state, shortfall = "unreachable", guide.course.problem
    elif there and math.hypot(*(J[:3] @ dq)) < _STILL:
        state = "reached"
    elif search and shortfall and search.out_of_reach:
        state = "unreachable"
    elif stall and not there:
        state, shortfall = "stalled", "; ".join(filter(None, [stall, note]))
    else:
        state = "moving"
    if search:
        goal, note = search.asked, note or search.remark()
    return Status(state, shortfall or note, error, angle, mobility, saturated, tuple(goal.tolist()))
