"""What the controller is told to do: targets from topics and parameters, stops, and the tour."""

import math
from typing import Any

from arm_control.control.controller import Controller
from arm_control.control.reference.guide import REPEAT_TIME
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import RELIABLE
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.nodes.progress import Tour


class Orders:
    """Lives on the loop's thread."""

    def __init__(self, owner: ArmNode) -> None:
        self._owner, robot, settings = owner, owner.robot, owner.settings
        self._mailboxes = {
            topic: owner.inbox.open(kind, topic, RELIABLE)
            for topic, (kind, _) in targets.TOPICS.items()
        }
        self._tour = Tour(robot, robot.start(settings.initial_positions))
        self.begin(settings.demo and settings.target is None)

    def begin(self, touring: bool = False) -> None:
        """Something else has set the task, so the last message would be news again."""
        self.touring, self._stopped = touring, False
        self._last: tuple[Any, ...] = ()
        self._heard, self._period = -math.inf, 0.0

    def stop(self, controller: Controller) -> None:
        """Brake. A publisher that was repeating its target does not start the arm again."""
        controller.stop()
        self.touring, self._stopped = False, True

    def take(self, controller: Controller, q: Array | None, now: float) -> None:
        """Pass on the targets that have arrived."""
        for topic, mailbox in self._mailboxes.items():
            for message in mailbox.take():
                content = topic, message.header.frame_id, targets.body(message)
                gap, same = now - self._heard, content == self._last
                if not same:
                    repeat = False
                elif self._stopped:
                    repeat = self._period > 0 and gap < min(max(2 * self._period, 0.3), REPEAT_TIME)
                else:  # It must not chase a frame that has moved. The guide judges trajectories.
                    repeat = topic != "joint_trajectory"
                try:
                    if not repeat:
                        controller.set_target(
                            targets.TOPICS[topic][1](message, self._owner.robot, q)
                        )
                        self.touring = self._stopped = False
                    self._last, self._heard = content, now
                    self._period = gap if same and gap < REPEAT_TIME else 0.0
                except ArmControlError as error:
                    self._owner.refuse(topic, error)

    def tour(self, controller: Controller, t: float, status: Status) -> None:
        """Give the demo's next target, if it is time."""
        if self.touring and (
            target := self._tour.next_target(t, status, controller.options.reach_time)
        ):
            controller.set_target(target)
