"""This module takes the controller's orders: targets from topics, stops, and the demo's tour."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message

from arm_control.control.controller import Controller
from arm_control.control.reference.jogging import Jog
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import REPEAT_TIME
from arm_control.control.status import Status
from arm_control.control.work import Job
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.ros.messages import targets
from arm_control.ros.messages.plain import RELIABLE
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.nodes.progress import Tour
from arm_control.ros.nodes.twist_input import TwistInput
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import Phase
from arm_control.runtime.station import Station
from arm_control.runtime.worker import single_slice_job

# The loop itself reads a message of up to this many bytes, which is some fifty points.
_MAX_INLINE_BYTES = 8000
_LONG_TOPICS = ("joint_trajectory", "target_path")
_BACKLOG = 10  # This many messages may wait behind a long one, as in a subscription's queue.


class Commander(ArmNode):
    """A node that has a controller, and takes orders for it."""

    station: Station
    input: "TargetInput"

    @property
    def controller(self) -> Controller:
        """The controller that drives the arm now."""
        return self.station.loop.controller

    @property
    def fault(self) -> str:
        """The reason why a fault has stopped the task, or empty text if there is no fault."""
        fault = self.station.loop.fault
        return fault.reason if fault else ""


class Message(NamedTuple):
    """A message on one of the target topics."""

    content: tuple[Any, ...]
    """The message's content, which is compared with the last to detect a repeat."""
    target: Callable[[], Target | Trajectory | Task]
    """A function that converts the message to a target, or raises `ArmControlError`."""


class TargetInput:
    """Passes the messages on the target topics to the controller, on the loop's thread.

    The worker thread reads long messages, and all messages keep their order.

    Args:
        owner: The controller's node.

    Attributes:
        touring: Whether the demo's tour gives the targets.
        stopped: Whether the arm was told to stop, and has had no target since.
    """

    def __init__(self, owner: Commander) -> None:
        self._owner = owner
        robot = owner.robot
        settings = owner.settings
        self._mailboxes = {
            topic: owner.inbox.open(kind, topic, RELIABLE, raw=topic in _LONG_TOPICS)
            for topic, (kind, _) in targets.TOPICS.items()
        }
        self._wrenches = owner.inbox.open(WrenchStamped, "target_wrench", RELIABLE)
        self._twists = TwistInput(owner, self._jog)
        self._queue = deque[tuple[str, float, Job[Message]]]()
        scene = owner.obstacles.scene
        self._tour = Tour(robot, robot.start(settings.initial_positions, scene), scene)
        self._last_wrench = list[float](), -math.inf
        self.closed = ""
        """The reason why no target is taken now, or empty text if targets are taken."""
        self.begin(settings.demo and settings.target is None)

    def begin(self, touring: bool = False) -> None:
        """Note that something else has set the task, so the last message is no longer a repeat.

        Args:
            touring: Whether the demo's tour gives the targets from now on.
        """
        self.touring = touring
        self.stopped = False
        self._overruled_at = time.monotonic()
        self._last: tuple[Any, ...] = ()
        self._last_arrival = -math.inf
        self._period = 0.0
        self._wrench: Array | None = None
        """The wrench for each point and pose, until it is zeroed or another kind of task comes."""

    def stop(self, controller: Controller) -> None:
        """Brake the arm. A publisher that was repeating its target does not start it again."""
        controller.stop()
        self._twists.stop()
        self.touring = False
        self.stopped = True
        self._wrench = None
        self._overruled_at = time.monotonic()

    def take(self, controller: Controller, q: Array | None) -> None:
        """Pass the targets, wrenches and twists that have arrived on to the controller.

        Args:
            controller: The controller that drives the arm.
            q: The joint positions, which place the frames that move with the arm, or None if no
                state has come.
        """
        now = time.monotonic()
        queue = self._queue
        for topic, mailbox in self._mailboxes.items():
            for message in mailbox.take():
                if isinstance(message, bytes) and len(message) > _MAX_INLINE_BYTES:
                    reading = single_slice_job(self._read_long, topic, message, q)
                    job = self._owner.station.worker.start(reading)
                else:
                    job = Job(single_slice_job(self._read, topic, message, q))
                    job.advance()
                queue.append((topic, time.monotonic(), job))
        while queue and (queue[0][2].done or len(queue) > _BACKLOG):
            topic, came_at, job = queue.popleft()
            job.cancelled = True
            try:
                if job.done:
                    self._take(controller, topic, came_at, job.result())
            except ArmControlError as error:
                self._owner.refuse(topic, error)
        for message in self._wrenches.take():
            try:
                wrench = targets.wrench(message, self._owner.robot, q, self._owner.tf)
                self._press(controller, wrench, q, now)
            except ArmControlError as error:
                self._owner.refuse("target_wrench", error)
        self._twists.take(controller, q)

    def _jog(self, controller: Controller, jog: Jog) -> None:
        self._set_task(controller, jog)
        self._last = ()  # The last target is no repeat if it comes again.
        self._owner.station.note(Ticket("jog", {"twist": jog.target.values, "frame": "root"}))

    def _read(self, topic: str, message: Any, q: Array | None) -> Message:
        kind, convert = targets.TOPICS[topic]
        message = deserialize_message(message, kind) if isinstance(message, bytes) else message
        content = topic, message.header.frame_id, targets.body(message)
        return Message(content, partial(convert, message, self._owner.robot, q, self._owner.tf))

    def _read_long(self, topic: str, data: bytes, q: Array | None) -> Message:
        """Read and convert a long message on the worker's thread, and hash its content."""
        content, convert = self._read(topic, data, q)
        target = convert()
        return Message((hash(repr(content)),), lambda: target)

    def _take(self, controller: Controller, topic: str, came_at: float, message: Message) -> None:
        """Give a message's target to the controller, unless it is a repeat or is outdated."""
        gap = came_at - self._last_arrival
        same = message.content == self._last
        if not same:
            repeat = False
        elif self.stopped:
            repeat = self._period > 0 and gap < min(max(2 * self._period, 0.3), REPEAT_TIME)
        # A repeat must not chase a frame that has moved. The task itself judges trajectories.
        else:
            repeat = topic != "joint_trajectory" and (topic != "target_path" or gap < REPEAT_TIME)
        if came_at < self._overruled_at:  # A stop or another task came while it was being read.
            pass
        elif not repeat:
            self._set_task(controller, message.target())
        elif controller.task and isinstance(controller.task.target, Target):
            controller.set_target(controller.task)  # A stream may stand still.
        self._last = message.content
        self._last_arrival = came_at
        self._period = gap if same and gap < REPEAT_TIME else 0.0

    def _press(self, controller: Controller, wrench: Array, q: Array | None, now: float) -> None:
        """Add a wrench to the present point or pose, or else to the tip's pose as it is."""
        task = controller.task and controller.task.target
        last, heard = self._last_wrench
        self._last_wrench = wrench.tolist(), now
        if self.stopped and last == wrench.tolist() and now - heard < REPEAT_TIME:
            return
        if not isinstance(task, Target) or task.joints is not None:
            if not wrench.any():
                return
            if q is None:
                raise ArmControlError("no joint state has come yet")
            pose = self._owner.robot.tip_pose(q)
            task = Target(pose[:3, 3], to_quaternion(pose[:3, :3]))
        self._set_task(controller, Target(task.position, task.orientation), wrench)

    def _set_task(
        self, controller: Controller, task: Target | Trajectory | Task, wrench: Array | None = None
    ) -> None:
        """Set the controller's task, or raise if the arm cannot take one now."""
        loop = self._owner.station.loop
        if isinstance(task, Trajectory) and not len(task.times):
            return self._owner.station.executive.stop()
        if self.closed or (loop.fault and (loop.error or loop.phase is Phase.BRAKING)):
            raise ArmControlError(self.closed or self._owner.fault)
        if controller.collided:
            raise ArmControlError("the arm has collided; call arm_controller/recover")
        wrench = self._wrench if wrench is None else wrench
        if isinstance(task, Target) and task.joints is None:
            task = Target(task.position, task.orientation, wrench=wrench)
        controller.set_target(task)
        if isinstance(task, Target):
            self._owner.station.note(Ticket("follow", {"target": task, "gripper": None}))
        self.touring = False
        self.stopped = False
        self._wrench = getattr(task, "wrench", None)
        return None

    def tour(self, controller: Controller, t: float, status: Status) -> None:
        """Give the controller the demo's next target, if one is due at time ``t``, in s."""
        if not self.touring:
            return
        if target := self._tour.next_target(t, status, controller.options.reach_time):
            controller.set_target(target)
