"""What model-predictive control is asked to follow over its horizon, as joint positions."""

import numpy as np

from arm_control.control.laws.mpc_course import first_points
from arm_control.control.records import Setpoint
from arm_control.control.reference.stream import form
from arm_control.control.reference.task import Schedule
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import ANGLE_WEIGHTS, EXACT, Directions
from arm_control.planning.target import Target, as_target

# A descent from a neighbouring knot takes three steps. This many also serve after a jump.
_DESCENT_STEPS = 20
# An acceleration that is only extrapolated keeps this share from each knot to the next.
_FADING = 0.7


def setpoint_points(setpoint: Setpoint, future: Array | None, spacing: float, count: int) -> Array:
    """Return control points that go on from a setpoint, as a `Course` has them.

    Args:
        setpoint: The present setpoint, in joint space.
        future: The motion's own positions now and at each later knot, shape (count - 1, n), or
            None to extrapolate the setpoint.
        spacing: The time between knots, in s.
        count: The number of control points.
    """
    first = first_points(setpoint.motion, spacing)
    if future is not None:
        return np.vstack([first, future[2:] - future[1] + first[2]])
    gained = spacing**2 * np.cumsum(_FADING ** np.arange(count - 3))
    strides = first[2] - first[1] + np.outer(gained, setpoint.acceleration)
    return np.vstack([first, first[2] + np.cumsum(strides, axis=0)])


def scheduled_targets(schedule: Schedule, present: object, ahead: Array) -> list[Target]:
    """Return the targets that a function of time will give, or an empty list if they stay put.

    The future ends where the function raises an error, or gives anything but a target of the same
    form as the present one. The last target before that is repeated.

    Args:
        schedule: The function, and the time at which it gave the ``present`` target.
        present: The target of the arm's task.
        ahead: The times from now at which to ask, in s.
    """
    if not isinstance(present, Target):
        return []
    targets = [present]
    for later in ahead[1:].tolist():
        try:
            target = as_target(schedule.function(schedule.t + later))
        except Exception:  # The error is reported if the time comes. Recorded targets just end.
            break
        sizes = {len(each.joints) for each in (target, present) if each.joints is not None}
        if form(target) != form(present) or len(sizes) > 1 or target.wrench is not None:
            break
        targets.append(target)
    if all(target == present for target in targets):
        return []
    return targets + targets[-1:] * (len(ahead) - len(targets))


def without_jumps(steps: Array) -> Array:
    """Return each row as the median of three, so that a target's jump does not count as speed.

    The first and last rows follow Tukey's end-point rule, which keeps a steady change as it is.
    """
    inner = _median(steps[:-2], steps[1:-1], steps[2:])
    ends = _median(steps[[0, -1]], inner[[0, -1]], 3 * inner[[0, -1]] - 2 * inner[[1, -2]])
    return np.vstack([ends[0], inner, ends[1]])


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


class LocalIK:
    """Inverse kinematics for each knot of a horizon, which stays on the branch of its seeds."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._frames = np.empty(len(robot.bodies), FRAME)

    def through(self, targets: list[Target], seed: Array) -> Array:
        """Return joint positions for each target in turn, beginning near ``seed``."""
        robot = self._robot
        rows = self._rows(Directions().for_target(targets[0]))
        found = []
        for target in targets:
            if target.joints is not None:
                seed = target.unchecked_positions(robot, seed, seed).clip(*robot.limits_from(seed))
            else:
                place, turn = target.position, target.orientation
                position = robot.tip_pose(seed)[:3, 3] if place is None else place
                rotation = np.eye(3) if turn is None else from_quaternion(turn)
                seed = self._solve(position, rotation, rows, seed)[0]
            found.append(seed)
        return np.array(found)

    def nearest(self, wanted: Array, seeds: Array, directions: Directions) -> Array:
        """Return positions near the ``seeds`` that put the tip where the ``wanted`` ones do.

        Only the ``directions`` count. If any seed leads nowhere, the result is ``wanted`` itself.
        """
        rows = self._rows(directions)[:1]
        found = []
        for q, seed in zip(wanted, seeds, strict=True):
            pose = self._robot.tip_pose(q)
            solution, error = self._solve(pose[:3, 3], pose[:3, :3], rows, seed)
            if not error < EXACT:
                return wanted
            found.append(solution)
        return np.array(found)

    def _rows(self, directions: Directions) -> list[Array]:
        """Return the weighted rows of each descent. Later ones give up on the orientation."""
        weights = ANGLE_WEIGHTS if len(directions.orientation) else ANGLE_WEIGHTS[:1]
        return [directions.rows(1 / self._robot.survey.size, weight) for weight in weights]

    def _solve(
        self, position: Array, rotation: Array, descents: list[Array], seed: Array
    ) -> tuple[Array, float]:
        """Return the joint positions that come nearest to a pose, and their weighted error."""
        q = np.clip(seed, self._robot.lower, self._robot.upper)
        errors = np.zeros(len(descents[0]))
        for rows in descents:
            goal = np.array(position), np.array(rotation, order="C"), rows
            refine(self._robot.bodies, goal, _DESCENT_STEPS, self._frames, q, errors)
            if (error := float(errors @ errors) ** 0.5) < EXACT:
                break
        return q, error
