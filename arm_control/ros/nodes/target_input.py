"""What the controller is told to do: targets from topics and parameters, stops, and the tour."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message

from arm_control.control.controller import Controller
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
from arm_control.runtime.loop import Phase
from arm_control.runtime.station import Station
from arm_control.runtime.worker import in_one_go

_QUICK = 8000  # bytes of a message that the loop may read itself: some fifty points
_LONG_TOPICS = ("joint_trajectory", "target_path")
_BACKLOG = 10  # messages that may wait behind a long one, as in a subscription's queue


class Commander(ArmNode):
    """A node that has a controller, and takes orders for it."""

    station: Station
    input: "TargetInput"

    @property
    def controller(self) -> Controller:
        """The one that drives the arm now."""
        return self.station.loop.controller

    @property
    def fault(self) -> str:
        """Why the task has been stopped; empty if it has not."""
        fault = self.station.loop.fault
        return fault.reason if fault else ""


class Message(NamedTuple):
    """A message on one of the target topics."""

    content: tuple[Any, ...]
    """What tells a repeat."""
    target: Callable[[], Target | Trajectory | Task]
    """This converts it, or raises."""


class TargetInput:
    """Lives on the loop's thread. The worker reads long messages, and they keep their order."""

    def __init__(self, owner: Commander) -> None:
        self._owner, robot, settings = owner, owner.robot, owner.settings
        self._mailboxes = {
            topic: owner.inbox.open(kind, topic, RELIABLE, raw=topic in _LONG_TOPICS)
            for topic, (kind, _) in targets.TOPICS.items()
        }
        self._wrenches = owner.inbox.open(WrenchStamped, "target_wrench", RELIABLE)
        self._queue = deque[tuple[str, float, Job[Message]]]()
        scene = owner.obstacles.scene
        self._tour = Tour(robot, robot.start(settings.initial_positions, scene), scene)
        self._last_wrench = list[float](), -math.inf
        self.closed = ""
        """Why no target is taken now; empty if they are."""
        self.begin(settings.demo and settings.target is None)

    def begin(self, touring: bool = False) -> None:
        """Something else has set the task, so the last message would be news again."""
        self.touring, self.stopped, self._overruled = touring, False, time.monotonic()
        self._last: tuple[Any, ...] = ()
        self._heard, self._period = -math.inf, 0.0
        self._wrench: Array | None = None
        """It goes with every point and pose, until a zero one or any other kind of task comes."""

    def stop(self, controller: Controller) -> None:
        """Brake. A publisher that was repeating its target does not start the arm again."""
        controller.stop()
        self.touring, self.stopped, self._wrench = False, True, None
        self._overruled = time.monotonic()

    def take(self, controller: Controller, q: Array | None) -> None:
        """Pass on the targets that have arrived."""
        now, queue = time.monotonic(), self._queue
        for topic, mailbox in self._mailboxes.items():
            for message in mailbox.take():
                if isinstance(message, bytes) and len(message) > _QUICK:
                    reading = in_one_go(self._read_long, topic, message, q)
                    job = self._owner.station.worker.start(reading)
                else:
                    (job := Job(in_one_go(self._read, topic, message, q))).advance()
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
                self._press(controller, targets.wrench(message, self._owner.robot, q), q, now)
            except ArmControlError as error:
                self._owner.refuse("target_wrench", error)

    def _read(self, topic: str, message: Any, q: Array | None) -> Message:
        kind, convert = targets.TOPICS[topic]
        message = deserialize_message(message, kind) if isinstance(message, bytes) else message
        content = topic, message.header.frame_id, targets.body(message)
        return Message(content, partial(convert, message, self._owner.robot, q))

    def _read_long(self, topic: str, data: bytes, q: Array | None) -> Message:
        content, convert = self._read(topic, data, q)
        target = convert()
        return Message((hash(repr(content)),), lambda: target)

    def _take(self, controller: Controller, topic: str, came_at: float, message: Message) -> None:
        gap, same = came_at - self._heard, message.content == self._last
        if not same:
            repeat = False
        elif self.stopped:
            repeat = self._period > 0 and gap < min(max(2 * self._period, 0.3), REPEAT_TIME)
        else:  # It must not chase a frame that has moved. The task judges trajectories.
            repeat = topic != "joint_trajectory" and (topic != "target_path" or gap < REPEAT_TIME)
        if came_at < self._overruled:  # A stop or another task came while it was being read.
            pass
        elif not repeat:
            self._give(controller, message.target())
        elif controller.task and isinstance(controller.task.target, Target):
            controller.set_target(controller.task)  # A stream may stand still.
        self._last, self._heard = message.content, came_at
        self._period = gap if same and gap < REPEAT_TIME else 0.0

    def _press(self, controller: Controller, wrench: Array, q: Array | None, now: float) -> None:
        """Add a wrench to the present point or pose, or else to the tip's pose as it is."""
        task, (last, heard) = controller.task and controller.task.target, self._last_wrench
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
        self._give(controller, Target(task.position, task.orientation), wrench)

    def _give(
        self, controller: Controller, task: Target | Trajectory | Task, wrench: Array | None = None
    ) -> None:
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
        self.touring, self.stopped, self._wrench = False, False, getattr(task, "wrench", None)
        return None

    def tour(self, controller: Controller, t: float, status: Status) -> None:
        """Give the demo's next target, if it is time."""
        if self.touring and (
            target := self._tour.next_target(t, status, controller.options.reach_time)
        ):
            controller.set_target(target)
