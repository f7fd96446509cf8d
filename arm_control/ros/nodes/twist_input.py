"""This module jogs the arm by the messages on ``target_twist``."""

import math
import time
from collections.abc import Callable

from geometry_msgs.msg import TwistStamped

from arm_control.control.controller import Controller
from arm_control.control.reference.jogging import Jog
from arm_control.control.reference.tasks import REPEAT_TIME
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import BEST_EFFORT
from arm_control.ros.nodes.base import ArmNode


class TwistInput:
    """Turns the newest twist into a jog, which ends by itself when no more come.

    A joystick's node sends zeros while nobody touches it, so a zero ends only a jog of this topic.

    Args:
        owner: The controller's node.
        begin: A function that gives the controller a jog, or raises `ArmControlError`.
    """

    def __init__(self, owner: ArmNode, begin: Callable[[Controller, Jog], None]) -> None:
        self._owner = owner
        self._begin = begin
        self._mailbox = owner.inbox.open(TwistStamped, targets.TWIST, BEST_EFFORT)
        self._pushed_at = -math.inf  # When the last twist came, if it was not zero.
        self._stopped = False
        self._given: object = None

    def stop(self) -> None:
        """Ignore a sender that is jogging now, until it sends a zero or falls silent."""
        self._stopped = True

    def take(self, controller: Controller, q: Array | None) -> None:
        """Pass the newest twist on. ``q`` places the frames that move with the arm."""
        owner = self._owner
        newest = None
        for message in self._mailbox.take():
            try:
                newest = targets.twist(message, owner.robot, q, owner.tf)
            except ArmControlError as error:
                owner.refuse(targets.TWIST, error)
                continue
            now = time.monotonic()
            self._stopped = self._stopped and now < self._pushed_at + REPEAT_TIME
            self._pushed_at = now if newest.any() else -math.inf
        if newest is None or self._stopped:
            return
        ours = controller.task is not None and controller.task.target is self._given
        if newest.any() or ours:
            try:
                self._begin(controller, Jog(newest))
            except ArmControlError as error:
                owner.refuse(targets.TWIST, error)
            else:
                self._given = controller.task.target if controller.task and newest.any() else None
