"""The tasks that targets and trajectories stand for."""

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.reference.motions.joints import ToJoints
from arm_control.control.reference.motions.lines import AlongLines, LineOptions, LinePlan
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.playback import Playback
from arm_control.control.reference.motions.press import Press
from arm_control.control.reference.motions.servo import Servo
from arm_control.control.reference.motions.straight import Straight
from arm_control.control.reference.motions.tip import ToTip
from arm_control.control.reference.stream import LONGEST_GAP
from arm_control.control.reference.task import Task
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.lines.plan import tip_targets
from arm_control.planning.target import Target, as_target
from arm_control.planning.trajectory import Trajectory

REPEAT_TIME = 1.5
"""A copy of a trajectory within this time, in s, is a repeat, since ``topic pub`` sends at 1 Hz."""


class GoTo(Task):
    """The task of going to a point, a pose or joint positions, and pressing there with any wrench.

    Args:
        target: Where to go.
        way: The waypoints of a path to a joint target, shape (k, n), if one has been planned.
        directions: The tip's directions that count, if the joints were found for a point or a pose.
    """

    target: Target
    resumable = True

    def __init__(
        self, target: Target, way: Array | None = None, directions: Directions | None = None
    ) -> None:
        self.target = target
        self.directions = directions
        self.touches = target.wrench is not None
        self._way = way

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse joint positions that are unknown or outside the limits."""
        if self.target.joints is not None:
            self.target.joint_positions(robot, np.zeros(robot.n), q)

    def repeats(self, other: Task, gap: float) -> bool:
        """Return whether the target is the same, which never restarts the movement."""
        return self.target == other.target and bool(self.directions) == bool(other.directions)

    def begin(self, start: StartState) -> Motion:
        """Return a press, a joint move or a move of the tip, according to the target."""
        if self.target.wrench is not None:
            return Press(self.target, start)
        if self.target.joints is not None:
            motion = ToJoints(self.target, start)
            motion.way = self._way
            return motion
        tip = ToTip(self.target, start)
        # Targets that come faster than lines are planned would never move the arm.
        hurried = tip.sampled or (isinstance(start.previous, Straight) and start.previous.planning)
        smooth_line = start.shaped is not None and start.directions and not hurried
        return Straight(tip, start) if smooth_line else tip


class Follow(Task):
    """The task of following a joint trajectory."""

    target: Trajectory

    def __init__(self, target: Trajectory) -> None:
        self.target = target

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse points that are outside the limits."""
        self.target.joint_indices(robot, q)

    def repeats(self, other: Task, gap: float) -> bool:
        """Return whether the same trajectory has come again within `REPEAT_TIME`."""
        return self.target == other.target and not gap > REPEAT_TIME

    def begin(self, start: StartState) -> Motion:
        """Return a motion that starts from the setpoint being followed, or else from the state."""
        if self.target.times[-1] <= LONGEST_GAP:
            return Servo(self.target, start)
        state = [start.q, start.dq]
        if (rows := start.following()) is not None:
            state = [rows[0] + start.elapsed * rows[1], rows[1], rows[2]]
        playback = Playback(self.target, start.robot, start.t, *state)
        if speed := start.options.speed_cap:
            playback.slow_to(start.robot, speed)
        if start.shaped is not None:
            playback.keep_to(start.limits)
        return playback


class FollowLines(Task):
    """The task of taking the tip along straight lines through points or poses, or along an arc.

    Args:
        targets: The points or poses to pass through, in the root link's frame.
        line_options: The speed, the blend at corners, and whether the path is an arc.
        plan: A plan made ahead, which is used if the arm comes to rest where it begins.
    """

    target: list[Target]

    def __init__(
        self,
        targets: list[Target],
        line_options: LineOptions = LineOptions(),  # noqa: B008
        plan: LinePlan | None = None,
    ) -> None:
        self.target = tip_targets(targets)
        turned = next((each for each in self.target if each.orientation is not None), None)
        self.directions = Directions().for_target(turned or self.target[-1])
        self._line_options = line_options
        self._plan = plan

    def repeats(self, other: Task, gap: float) -> bool:
        """Return whether the same targets have come again within `REPEAT_TIME`."""
        return not gap > REPEAT_TIME and self.target == other.target

    def begin(self, start: StartState) -> Motion:
        """Return a motion that checks the whole path before it follows any of it."""
        return AlongLines(self.target, start, self._line_options, self._plan)


def as_task(
    value: Task | Target | Trajectory | ArrayLike,
    robot: Robot | None = None,
    q: Array | None = None,
) -> Task:
    """Return the task that a target, a bare point or pose, or a trajectory stands for.

    ``robot`` and its joint positions ``q`` place a frame that the target names.
    """
    if isinstance(value, Task):
        return value
    return Follow(value) if isinstance(value, Trajectory) else GoTo(as_target(value, robot, q))
