"""``arm_controller``: states and targets in, efforts out."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState

from arm_control.control.controller import Controller
from arm_control.control.registry import controller_from
from arm_control.control.status import Status
from arm_control.control.warm_up import exercise
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.ros.messages import diagnostics, targets
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED, RELIABLE, pose, stamp
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.nodes.progress import Announcer, Tour
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.timing import Meter, Ticker
from arm_control.settings.vocabulary import ControlOptions, Settings

_CHORES_PERIOD = 0.02


class ControllerNode(ArmNode):
    """Answers each state in lockstep, or else the newest state at each tick of its own timer."""

    name = "arm_controller"
    parameters = ("rate", "lockstep", "initial_positions")
    changeable = (
        "controller",
        "target",
        "demo",
        "state_timeout",
        "safe_command",
        *ControlOptions.names(),
    )
    reports_per_second = 10.0

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        settings, robot, node = self.settings, self.robot, self.node
        self.controller = controller_from(settings, robot)
        self.controller.set_target(settings.target)
        self._tour = Tour(robot, robot.start(settings.initial_positions))
        self._touring = settings.demo and settings.target is None
        exercise(robot)

        self._states = self.inbox.open(
            JointState, "joint_states", BEST_EFFORT, wakes=True, raw=True
        )
        self._targets = {
            topic: self.inbox.open(kind, topic, RELIABLE)
            for topic, (kind, _) in targets.TOPICS.items()
        }
        self._commands = CommandPublisher(node, robot.joint_names)
        self._poses = node.create_publisher(PoseStamped, "current_pose", RELIABLE)
        self._paths = node.create_publisher(Path, "planned_path", RELIABLE)
        node.create_timer(1 / self.reports_per_second, self._publish_path)

        self._state, self._announcer, self._meter = StateAssembler(robot), Announcer(), Meter()
        self._ticker, self._chores = Ticker(1 / settings.rate), Ticker(_CHORES_PERIOD)
        self._changes: deque[tuple[Controller | None, Settings, list[str]]] = deque()
        self._last_message: tuple[Any, ...] = ()
        self._heard = math.inf
        self._fault, self._status = "", Status()
        self._plan: Array | None = None
        self._path_shown = False

    def tick(self) -> bool:
        """Answer first. Everything else waits until the command is on its way."""
        if self.settings.lockstep:
            self.inbox.wait(_CHORES_PERIOD)
        else:
            self._ticker.sleep()
        now = time.monotonic()
        news = self._state.read(self._states.take(), now)
        timeout = max(self.settings.state_timeout, 3 * self.controller.dt)
        if news is News.STATE:
            self._answer(now)
        elif news is News.NOT_FINITE:
            self._stop("joint states are not finite")
        elif news is News.REPEAT and (self.settings.lockstep or self._state.frame == PAUSED):
            self._heard = now
            self._commands.repeat()
        elif now - self._heard > timeout:
            self._stop(f"joint states are stale: none for {timeout:g} s")
        elif not self.settings.lockstep:
            self._commands.repeat()

        self._take_changes()
        self._take_targets()
        if self._chores.due(now):
            self._do_chores()
        return True

    def finish(self) -> None:
        """Leave the safe command behind: a forward controller repeats the last one for ever."""
        self._send_safe()
        self._commands.flush()

    def reconfigure(self, settings: Settings, names: list[str]) -> None:
        """Build the new controller here, off the loop, so that a bad setting changes nothing."""
        rebuilt = any(
            getattr(settings, name) != getattr(self.settings, name)
            for name in ("controller", *ControlOptions.names())
        )
        controller = controller_from(settings, self.robot) if rebuilt else None
        self._changes.append((controller, settings, names))

    def condition(self) -> diagnostics.Report:
        """The task's progress, the loop's timing, and any fault."""
        status, estimated = self._status, self._state.estimates_velocity
        waiting = "waiting for joint states" if math.isnan(self._state.t) else ""
        trouble = status.message or ("efforts are saturated" if status.saturated else "")
        values = {
            "controller": self.settings.controller,
            "state": "stopped" if self._fault else "waiting" if waiting else status.state,
            "target": " ".join(map(repr, status.goal or ())),
            "tip_error_m": f"{status.error:.6f}",
            "angle_error_rad": f"{status.angle_error:.6f}",
            "singular_value": f"{status.mobility:.4f}",
            "singular": status.mobility < self.settings.singularity_margin,
            "saturated": status.saturated,
            "velocities": "estimated" if estimated else "measured",
            "fault": self._fault,
            "refused_messages": self.refused,
            **self._meter.summary("step_time"),
        }
        return diagnostics.report(status.state, waiting or trouble, self._fault, values)

    def _answer(self, now: float) -> None:
        state, self._heard = self._state, now
        if self._fault or state.leapt:
            self.controller.restart()
        self._commands.send(self.controller.step(state.t, state.q, state.dq), state.stamp)
        self._meter.add(now)
        if self._fault:
            self._fault = ""
            self.log.info("joint states are back; resuming from where the arm is")

    def _stop(self, fault: str) -> None:
        """Drop the task. A target that arrives from now on is taken up when states return."""
        if not self._fault:
            self.controller.set_target(None)
            self._last_message = ()
            self.warn("fault", f"{fault}; the task is stopped, and the safe command sent")
        self._fault, self._heard = fault, math.inf
        self._state.forget()
        self._send_safe()

    def _send_safe(self) -> None:
        if not math.isnan(self._state.t):
            gravity = self.settings.safe_command == "gravity"
            u = (
                np.nan_to_num(self.robot.gravity(self._state.q))
                if gravity
                else np.zeros(self.robot.n)
            )
            limit = self.robot.effort_limit
            self._commands.send(np.clip(u, -limit, limit), self._state.stamp, safe=True)

    def _take_changes(self) -> None:
        while self._changes:
            controller, settings, names = self._changes.popleft()
            if controller:
                controller.take_over(self.controller)
                self.controller = controller
            if "demo" in names:
                self._touring, self._last_message = settings.demo, ()
            if "target" in names and settings.target:
                self.controller.set_target(settings.target)
                self._touring, self._last_message = False, ()

    def _take_targets(self) -> None:
        for topic, mailbox in self._targets.items():
            for message in mailbox.take():
                read = targets.TOPICS[topic][1]
                try:
                    # The same message again must not chase a frame that has moved since.
                    content = topic, message.header.frame_id, targets.body(message)
                    if content != self._last_message:
                        q = None if math.isnan(self._state.t) else self._state.q
                        self.controller.set_target(read(message, self.robot, q))
                        self._last_message, self._touring = content, False
                except ArmControlError as error:
                    self.refuse(topic, error)

    def _do_chores(self) -> None:
        state = self._state
        if math.isnan(state.t):
            if 0 < len(state.missing()) < self.robot.n:
                self.warn("missing", f"joint_states lacks {', '.join(state.missing())}")
            return
        self._status, self._plan = self.controller.status, self.controller.planned_path()
        if self._fault:
            return self._send_safe()
        self._poses.publish(self._stamped(state.q))
        self._announcer.update(state.t, self.controller.guide.task, self._status)
        if self._touring and (
            target := self._tour.next_target(state.t, self._status, self.settings.reach_time)
        ):
            self.controller.set_target(target)
        if state.estimates_velocity:
            self.log.warning("joint_states has no velocities; estimating them", once=True)

    def _stamped(self, q: Array) -> PoseStamped:
        message = PoseStamped(pose=pose(self.robot.tip_pose(q)))
        message.header.frame_id, message.header.stamp = self.robot.root, stamp(self._state.stamp)
        return message

    def _publish_path(self) -> None:
        """On the executor's thread. An empty path clears the last one."""
        plan, path = self._plan, Path()
        if plan is not None:
            path.poses = [self._stamped(q) for q in plan[:: -(len(plan) // 25 + 1)][::-1]]
        if path.poses or self._path_shown:
            path.header.frame_id, path.header.stamp = self.robot.root, stamp(self._state.stamp)
            self._paths.publish(path)
        self._path_shown = bool(path.poses)
