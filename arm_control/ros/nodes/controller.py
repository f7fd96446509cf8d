"""``arm_controller``: states and targets in, efforts out."""

import math
import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState

from arm_control.control.controller import Controller
from arm_control.control.precompile import SHAPES, compile_kernels, compile_later, parts_for
from arm_control.control.registry import controller_from
from arm_control.control.status import Status
from arm_control.control.warm_up import rehearse, rehearse_scene
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED, RELIABLE, pose, stamp, wrench
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.nodes.orders import Orders
from arm_control.ros.nodes.progress import Announcer
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.timing import Meter, Ticker
from arm_control.settings.vocabulary import ControlOptions, Settings

_CHORES_PERIOD = 0.02


class ControllerNode(ArmNode):
    """Answers each state in lockstep, or else the newest state at each tick of its own timer."""

    name = "arm_controller"
    parameters = ("rate", "lockstep", "initial_positions", "drives_add_gravity", "command_topic")
    changeable = (
        "controller",
        "target",
        "demo",
        "state_timeout",
        "safe_command",
        *(name for name in ControlOptions.names() if name != "drives_add_gravity"),
    )
    follows_clock = True
    reports_per_second = 10.0

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        settings, robot, node = self.settings, self.robot, self.node
        self.controller = controller_from(settings, robot, self.obstacles.scene)
        self.controller.set_target(settings.target)
        self.orders = Orders(self)
        rehearse(settings, robot)
        self._rehearsed = robot.has_shapes or bool(self.obstacles.scene)
        if self._rehearsed:
            rehearse_scene(robot)

        self._states = self.inbox.open(
            JointState, settings.joint_states_topic, BEST_EFFORT, wakes=True, raw=True
        )
        self._commands = CommandPublisher(node, robot.joint_names, settings.command_topic)
        self._poses = node.create_publisher(PoseStamped, "current_pose", RELIABLE)
        self._paths = node.create_publisher(Path, "planned_path", RELIABLE)
        self.every(1 / self.reports_per_second, self._publish_path)
        self.offer("~/stop", self._on_stop)
        self.offer("~/recover", self._on_recover)
        self._wrenches = node.create_publisher(WrenchStamped, "estimated_wrench", RELIABLE)

        self._state, self._announcer, self._meter = StateAssembler(robot), Announcer(), Meter()
        self._ticker, self._chores = Ticker(1 / settings.rate), Ticker(_CHORES_PERIOD)
        self._heard = math.inf
        self.fault, self._status = "", Status()
        self._plan: Array | None = None
        self._path_shown = self._said_estimating = False
        self._learned = dict[str, str]()
        compile_later()
        self._action: Any = None
        if find_spec("control_msgs"):
            from arm_control.ros.nodes.action import TrajectoryAction

            self._action = TrajectoryAction(self, lambda: self._state.stamp)
        else:
            self.log.info(
                "control_msgs is not installed, so there is no trajectory action for MoveIt"
            )

    def tick(self) -> bool:
        """Answer first. Everything else waits until the command is on its way."""
        if self.awaits_recorder("joint_commands"):
            time.sleep(_CHORES_PERIOD)
            return True
        # Another simulator may run at any speed, so then each of its states is answered.
        simulated = self.settings.use_sim_time and self.node.get_clock().now().nanoseconds * 1e-9
        if self.settings.lockstep or simulated:
            self.inbox.wait(_CHORES_PERIOD)
        else:
            self._ticker.sleep()
        began = time.monotonic()
        now = self.node.get_clock().now().nanoseconds * 1e-9 if simulated else began
        if now < self._heard < math.inf:  # The simulator's clock has begun, or begun again.
            self._heard = now
        news = self._state.read(self._states.take(), now)
        timeout = max(self.settings.state_timeout, 3 * self.controller.dt)
        if news is News.STATE:
            self._answer(now)
            self._meter.add(began)
        elif news is News.NOT_FINITE:
            self._stop("joint states are not finite")
        elif news is News.REPEAT and (self.settings.lockstep or self._state.frame == PAUSED):
            self._heard = now
            self._commands.repeat()
        elif now - self._heard > timeout:
            self._stop(f"joint states are stale: none for {timeout:g} s")
        elif not self.settings.lockstep:
            self._commands.repeat()

        self.do_jobs()
        self.orders.take(
            self.controller, None if math.isnan(self._state.t) else self._state.q, began
        )
        if self._chores.due(began):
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
        controller = None
        if rebuilt:
            controller = controller_from(settings, self.robot, self.obstacles.scene)
            compile_kernels(parts_for(settings))
            rehearse(settings, self.robot)
        self.later(lambda: self._take_change(controller, settings, names))

    def rearrange(self, scene: Scene) -> None:
        """Have the controller keep clear of it."""
        if not self._rehearsed:
            compile_kernels(SHAPES)
            rehearse_scene(self.robot)
            self._rehearsed = True
        self.later(lambda: self._take_scene(scene))

    def condition(self) -> diagnostics.Report:
        """The task's progress, the loop's timing, and any fault."""
        status, estimated = self._status, self._state.estimates_velocity
        waiting = "waiting for joint states" if math.isnan(self._state.t) else ""
        trouble = status.message or ("efforts are saturated" if status.saturated else "")
        values = {
            "controller": self.settings.controller,
            "state": "stopped" if self.fault else "waiting" if waiting else status.state,
            "target": " ".join(map(repr, status.goal or ())),
            "tip_error_m": f"{status.error:.6f}",
            "angle_error_rad": f"{status.angle_error:.6f}",
            "singular_value": f"{status.mobility:.4f}",
            "singular": status.mobility < self.settings.singularity_margin,
            "saturated": status.saturated,
            "velocities": "estimated" if estimated else "measured",
            "fault": self.fault,
            "refused_messages": self.refused,
            **self._learned,
            **self._meter.summary("step_time"),
        }
        return diagnostics.report(status.state, waiting or trouble, self.fault, values)

    def _answer(self, now: float) -> None:
        state, self._heard = self._state, now
        if self.fault or state.leapt:
            self.controller.restart()
        self._commands.send(self.controller.step(state.t, state.q, state.dq), state.stamp)
        if self._action:
            self._action.update(state.t)
        if self.fault:
            self.fault = ""
            self.log.info("joint states are back; resuming from where the arm is")

    def _stop(self, fault: str) -> None:
        """Drop the task. A target that arrives from now on is taken up when states return."""
        if not self.fault:
            self.controller.set_target(None)
            self.orders.begin(self.orders.touring)
            if self._action:
                self._action.abort(fault)
            self.warn("fault", f"{fault}; the task is stopped, and the safe command sent")
        self.fault, self._heard = fault, math.inf
        self._state.forget()
        self._send_safe()

    def _send_safe(self) -> None:
        if not math.isnan(self._state.t):
            holds = self.settings.safe_command == "gravity"
            u = self.controller.holding_command(self._state.q) if holds else np.zeros(self.robot.n)
            self._commands.send(u, self._state.stamp, safe=True)

    def _on_stop(self) -> str:
        self.orders.stop(self.controller)
        if self._action:
            self._action.abort("the arm was told to stop")
        return "braking, then holding until a new target comes"

    def _on_recover(self) -> str:
        collided = self.controller.reflex.tripped
        self.controller.recover()
        if collided:
            self.orders.stop(self.controller)
        return "holding, and taking targets again" if collided else "there was no collision"

    def _take_scene(self, scene: Scene) -> None:
        if scene is self.obstacles.scene:  # In a flood, only the newest counts.
            self.controller.set_scene(scene)

    def _take_change(
        self, controller: Controller | None, settings: Settings, names: list[str]
    ) -> None:
        if controller:
            controller.take_over(self.controller)
            self.controller = controller
        if "demo" in names:
            self.orders.begin(settings.demo)
        if "target" in names and settings.target:
            self.controller.set_target(settings.target)
            self.orders.begin()

    def _do_chores(self) -> None:
        state = self._state
        if math.isnan(state.t):
            if 0 < len(state.missing()) < self.robot.n:
                lacking = ", ".join(state.missing())
                self.warn("missing", f"{self.settings.joint_states_topic} lacks {lacking}")
            return
        self._status, self._plan = self.controller.status, self.controller.planned_path()
        if self._plan is None:
            self._plan = self.controller.guide.route()
        if self.fault:
            return self._send_safe()
        self._poses.publish(self._stamped(state.q))
        if self._wrenches.get_subscription_count():
            felt = WrenchStamped(wrench=wrench(self.controller.external_wrench))
            felt.header.frame_id, felt.header.stamp = self.robot.root, stamp(state.stamp)
            self._wrenches.publish(felt)
        if self._status.state == "collided":
            self.orders.touring = False
            self.warn("collided", self._status.message)
        self._announcer.update(state.t, self.controller.guide.task, self._status)
        self.orders.tour(self.controller, state.t, self._status)
        self._learned = diagnostics.learned(self.controller.estimator)
        if state.estimates_velocity and not self._said_estimating:
            self._said_estimating = True
            self.log.warning("joint_states has no velocities; estimating them")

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
