"""The making of the `Goal` record, which tells the other stages where the setpoint is leading."""

import numpy as np

from arm_control.control.records import Goal
from arm_control.control.reference.motions.motion import Motion, at_tip, rest_at
from arm_control.control.reference.task import Task
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


class GoalMaker:
    """The maker of a new `Goal` whenever the old one no longer describes the motion.

    Args:
        robot: The model of the arm.
        as_tip: Whether the law gets a point or a pose in task space, even from a motion of joints.
        any_posture: Whether the law may meet a task's directions in a posture of its own.
    """

    def __init__(self, robot: Robot, as_tip: bool, any_posture: bool = False) -> None:
        self._robot, self._as_tip, self._any_posture = robot, as_tip, any_posture
        self.goal = Goal(rest_at(np.zeros(robot.n)))
        self.restart()

    def restart(self) -> None:
        """Take the setpoint to have been at rest."""
        self._moving = False  # Whether the setpoint was moving when the goal was last replaced.

    def update(
        self,
        task: Task | None,
        motion: Motion,
        world: World | None,
        margins: Array | None,
        moving: bool,
        new: bool,
        floating: bool,
    ) -> Goal:
        """Return the goal, which is the same object as long as nothing in it has changed.

        Args:
            task: The arm's task, if it has one.
            motion: The motion under way.
            world: The collision world in force, if any.
            margins: The clearance for each collision pair, in m, unless the motion has its own.
            moving: Whether this step's setpoint moves.
            new: Whether the motion has just begun. That is a jump of the goal, unless it is one
                sample of a stream after another.
            floating: Whether the arm has no spring.
        """
        goal = self.goal
        if motion.margins is not None:
            margins = motion.margins
        jumped = moving != self._moving or (new and not moving)
        timed = motion.timed
        proved = motion.proved or (timed and world is not None and motion.stops_freely_in is world)
        if not (
            jumped
            or motion.segment is not goal.segment
            or margins is not goal.margins
            or timed != goal.timed
            or floating != goal.floating
            or proved != goal.proved
        ):
            return goal
        self._moving = moving
        directions = task.directions if task and self._any_posture else None
        directions = motion.solver.directions if motion.solver else directions
        end = motion.segment.goal
        if self._as_tip and directions and end.rotation is None:
            end = at_tip(self._robot, end)
        self.goal = Goal(
            end=end,
            epoch=goal.epoch + 1 if jumped else goal.epoch,
            task=task,
            segment=motion.segment,
            directions=directions,
            timed=timed,
            margins=margins,
            floating=floating,
            proved=proved,
            free_pace=motion.free_way and not motion.sampled,
        )
        return self.goal
