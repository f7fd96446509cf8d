"""This module drives a Franka's hand through the franka_gripper node."""

import re

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.world import SKIN
from arm_control.ros.jobs.fingers import GoalFingers
from arm_control.ros.jobs.gripper_clients import Outcome

# A goal is this much narrower, in m, than the object or the widest opening. The driver ignores a
# goal at the present width, and aborts one beyond the stroke that it measured when it was homed.
_PLAY = 1e-3
_ACTION = re.compile(r"((?:[\w/]*[/_])?(?:franka|panda|fer|fr3|fp3)\w*_gripper)/gripper_action")


def franka_states_topic(action: str) -> str:
    """Return the topic of the fingers' states if an action is franka_gripper's, or else ""."""
    match = _ACTION.fullmatch(action)
    return f"{match[1]}/joint_states" if match else ""


class FrankaFingers(GoalFingers):
    """A `Fingers` drive for franka_gripper, whose GripperCommand action has ways of its own.

    Its goal is one finger's position, but its result is the whole width. It takes any goal that
    closes the fingers for a grasp, and keeps up the force only if they stop within 5 mm of that
    goal. So a first grasp finds the object's width, and a second holds it. A grasp of something
    that is held already fails.
    """

    _holding = 0.0  # The force of the grasp that the driver keeps up, in N.
    _may_retry = False

    @property
    def blind(self) -> bool:
        """Whether the fingers' states are missing, unless they hold: a second grasp fails."""
        return super().blind and not self._holding

    @property
    def width(self) -> float | None:
        """The last known distance between the pads, in m, or None if there is none yet."""
        measured = None if super().blind else super().width
        return self._reported_width if measured is None else measured

    @property
    def moving(self) -> bool:
        """Whether the stroke goes on, with its second goal if it needs one.

        Raises:
            MotionError: The driver has refused a goal, or has given up a grasp or an opening.
        """
        if super().moving:
            return True
        if self._sucking:
            return False
        width = self.width or 0.0
        force = self._asked.force
        grasped = self._grasping and width > SKIN
        if grasped and not self._outcome.aborted:
            self._holding = force
        elif self._may_retry and (grasped or width < self._wanted - SKIN):
            # A goal that was to leave the fingers apart has closed them, if it was narrower.
            self._may_retry = False
            super().grip(width - _PLAY if grasped else self._wanted, force)
            return True
        elif grasped:
            raise MotionError(
                "stalled",
                f"franka_gripper has given up the grasp at {width:.3f} m, and exerts no force; for "
                "a soft object, lower the force or raise its default_grasp_epsilon",
            )
        elif self._outcome.aborted and not self._grasping:
            raise MotionError(
                "stalled",
                f"franka_gripper has not opened to {self._wanted:.3f} m; if nothing is in the way, "
                "run its homing action",
            )
        return False

    def grip(self, width: float, force: float) -> None:
        """Grasp if ``width`` is zero, with ``force`` in N, or else open to that width, in m.

        Raises:
            ArmControlError: No driver takes goals, or the force of a grasp is to be changed.
        """
        assert self._gripper
        self._grasping = width <= self._gripper.narrowest
        if self._grasping and self._holding and (self.width or 0.0) > SKIN:
            if force != self._holding:
                raise ArmControlError("a Franka's hand cannot change its force; release first")
            return
        self._holding = 0.0
        self._may_retry = True
        self._wanted = min(width, self._gripper.widest - _PLAY)
        super().grip(self._wanted, force)

    def _width_in(self, outcome: Outcome) -> float | None:
        """Return the width in a result, in m."""
        return outcome.position
