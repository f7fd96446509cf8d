"""What the controller is told to do: targets from topics and parameters, stops, and the tour."""

import math
from typing import Any

from geometry_msgs.msg import WrenchStamped

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import REPEAT_TIME
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import RELIABLE
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.nodes.progress import Tour


class Commander(ArmNode):
    """A node that has a controller, and takes orders for it."""

    controller: Controller
    input: "TargetInput"
    fault = ""
    """Why it has stopped its task; empty if it has not."""


class TargetInput:
    """Lives on the loop's thread."""

    def __init__(self, owner: ArmNode) -> None:
        self._owner, robot, settings = owner, owner.robot, owner.settings
        self._mailboxes = {
            topic: owner.inbox.open(kind, topic, RELIABLE)
            for topic, (kind, _) in targets.TOPICS.items()
        }
        self._wrenches = owner.inbox.open(WrenchStamped, "target_wrench", RELIABLE)
        scene = owner.obstacles.scene
        self._tour = Tour(robot, robot.start(settings.initial_positions, scene), scene)
        self._last_wrench = list[float](), -math.inf
        self.closed = ""
        """Why no target is taken now; empty if they are."""
        self.begin(settings.demo and settings.target is None)

    def begin(self, touring: bool = False) -> None:
        """Something else has set the task, so the last message would be news again."""
        self.touring, self._stopped = touring, False
        self._last: tuple[Any, ...] = ()
        self._heard, self._period = -math.inf, 0.0
        self._wrench: Array | None = None
        """It goes with every point and pose, until a zero one or any other kind of task comes."""

    def stop(self, controller: Controller) -> None:
        """Brake. A publisher that was repeating its target does not start the arm again."""
        controller.stop()
        self.touring, self._stopped, self._wrench = False, True, None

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
                else:  # It must not chase a frame that has moved. The task judges trajectories.
                    repeat = topic != "joint_trajectory" and (
                        topic != "target_path" or gap < REPEAT_TIME
                    )
                try:
                    if not repeat:
                        self._give(
                            controller, targets.TOPICS[topic][1](message, self._owner.robot, q)
                        )
                    elif controller.task and isinstance(controller.task.target, Target):
                        controller.set_target(controller.task)  # A stream may stand still.
                    self._last, self._heard = content, now
                    self._period = gap if same and gap < REPEAT_TIME else 0.0
                except ArmControlError as error:
                    self._owner.refuse(topic, error)
        for message in self._wrenches.take():
            try:
                self._press(controller, targets.wrench(message, self._owner.robot, q), q, now)
            except ArmControlError as error:
                self._owner.refuse("target_wrench", error)

    def _press(self, controller: Controller, wrench: Array, q: Array | None, now: float) -> None:
        """Add a wrench to the present point or pose, or else to the tip's pose as it is."""
        task, (last, heard) = controller.task and controller.task.target, self._last_wrench
        self._last_wrench = wrench.tolist(), now
        if self._stopped and last == wrench.tolist() and now - heard < REPEAT_TIME:
            return
        if not isinstance(task, Target) or task.joints is not None:
            if not wrench.any():
                return
            if q is None:
                raise ArmControlError("no joint state has come yet")
            pose = self._owner.robot.tip_pose(q)
            task = Target(pose[:3, 3], to_quaternion(pose[:3, :3]))
        self._give(controller, Target(task.position, task.orientation), wrench)

    def _give(
        self, controller: Controller, task: Target | Trajectory | Task, wrench: Array | None = None
    ) -> None:
        if self.closed:
            raise ArmControlError(self.closed)
        if controller.collided:
            raise ArmControlError("the arm has collided; call arm_controller/recover")
        wrench = self._wrench if wrench is None else wrench
        if isinstance(task, Target) and task.joints is None:
            task = Target(task.position, task.orientation, wrench=wrench)
        controller.set_target(task)
        self.touring, self._stopped, self._wrench = False, False, getattr(task, "wrench", None)

    def tour(self, controller: Controller, t: float, status: Status) -> None:
        """Give the demo's next target, if it is time."""
        if self.touring and (
            target := self._tour.next_target(t, status, controller.options.reach_time)
        ):
            controller.set_target(target)
