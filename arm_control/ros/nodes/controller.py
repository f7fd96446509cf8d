"""``arm_controller``: states and targets in, efforts out."""

import math
import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState

from arm_control.compiling.precompile import compile_later
from arm_control.control.controller import Controller
from arm_control.control.registry import controller_from
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.ros.driver.link import LOOKING, Link
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED, RELIABLE, pose, stamp, wrench
from arm_control.ros.nodes.changes import Changes
from arm_control.ros.nodes.progress import Announcer
from arm_control.ros.nodes.target_input import Commander, TargetInput
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.timing import Cadence, Meter, Ticker
from arm_control.settings.vocabulary import ControlOptions, Settings

_CHORES_PERIOD = 0.02
_DISCOVERY = 1.0  # s by which DDS may show a driver's states before its subscription
_BRAKING, _HANDING = 3.0, 4.0  # s at most at exit: ros2 launch kills a node after ten
_AT_REST, _RESTING = 0.02, 0.1  # rad/s, and s for which the arm must be so slow
_REMINDER_PERIOD = 30.0  # s
_SILENCE = 0.2  # s without states, after which there is no braking to wait for


class ControllerNode(Commander):
    """Answers each state as it comes, for as long as a driver takes the commands."""

    name = "arm_controller"
    parameters = (
        "rate",
        "lockstep",
        "initial_positions",
        "drives_add_gravity",
        "command_topic",
        "hold_controller",
        "command_timeout",
    )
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
        self.input = TargetInput(self)
        self._changes = Changes(self, self.controller)
        self._link = Link(node, robot.joint_names, settings)
        self.every(1 / self.reports_per_second, lambda: self._link.look(self.settings))
        self._states = self.inbox.open(
            JointState, settings.joint_states_topic, BEST_EFFORT, wakes=True, raw=True
        )
        self._commands = CommandPublisher(node, robot.joint_names, settings.command_topic)
        self._commands.bare = False
        self._poses = node.create_publisher(PoseStamped, "current_pose", RELIABLE)
        self._paths = node.create_publisher(Path, "planned_path", RELIABLE)
        self.every(1 / self.reports_per_second, self._publish_path)
        self.offer("~/stop", self._on_stop)
        self.offer("~/recover", self._on_recover)
        self._wrenches = node.create_publisher(WrenchStamped, "estimated_wrench", RELIABLE)

        self._state, self._announcer, self._meter = StateAssembler(robot), Announcer(), Meter()
        self._cadence, self._chores = Cadence(1 / settings.rate), Ticker(_CHORES_PERIOD)
        self._heard = self._undriven_since = math.inf
        self._driven, self._slow = False, ""
        self.fault, self._status = "", Status()
        self._plan: Array | None = None
        self._path_shown = self._said_estimating = False
        self._learned = diagnostics.learned(self.controller.estimator)
        compile_later()
        self._action: Any = None
        if find_spec("control_msgs"):
            from arm_control.ros.nodes.action import TrajectoryAction

            self._action = TrajectoryAction(self, lambda: self._state.stamp)
        elif settings.hardware:
            self.log.info("note: the optional trajectory action, for MoveIt, needs control_msgs")

    def tick(self) -> bool:
        """Answer first. Everything else waits until the command is on its way."""
        if self.awaits_recorder("joint_commands"):
            time.sleep(_CHORES_PERIOD)
            self.do_jobs()
            return True
        self._serve_state()
        self.do_jobs()
        now, state = time.monotonic(), self._state
        self.input.take(self.controller, None if math.isnan(state.t) else state.q, now)
        if self._chores.due(now):
            self._do_chores()
        return True

    def finish(self) -> None:
        """Brake a real arm and hand it over. Whatever happens, leave the safe command behind."""
        try:
            if self._driven and not self._link.driver.simulated:
                self._leave()
        finally:
            self._send_safe()
            if self._link.watchdog:
                self._link.watchdog.release()
            self._commands.flush()

    def reconfigure(self, settings: Settings, names: list[str]) -> None:
        """Build the new controller here, off the loop, so that a bad setting changes nothing."""
        aims = bool("target" in names and settings.target)
        if aims and self.input.closed:
            raise ArmControlError(self.input.closed)
        moves = aims or ("demo" in names and settings.demo)
        self._changes.settings(settings, moves, lambda new: self._take_change(new, settings, names))

    def rearrange(self, scene: Scene) -> None:
        """Have the controller keep clear of it."""
        self._changes.scene(scene)

    def condition(self) -> diagnostics.Report:
        """The task's progress, the loop's timing, and any fault."""
        status, estimated = self._status, self._state.estimates_velocity
        driver, compiling = self._link.driver, self.compiling()
        waiting = driver.waiting or ("" if self._driven else "waiting for joint states")
        if math.isnan(self._state.t) and not self.input.closed:
            waiting = "waiting for joint states"
        trouble = status.message or ("efforts are saturated" if status.saturated else "")
        warning = "; ".join(filter(None, (waiting or trouble, compiling, self._slow)))
        values = {
            "controller": self.settings.controller,
            "state": "stopped" if self.fault else "waiting" if waiting else status.state,
            "target": " ".join(map(repr, status.goal or ())),
            "task": status.task,
            "given_at_s": "" if status.given_at is None else status.given_at,
            "outcome": status.outcome,
            "reason": status.reason,
            "tip_error_m": f"{status.error:.6f}",
            "angle_error_rad": f"{status.angle_error:.6f}",
            "singular_value": f"{status.mobility:.4f}",
            "singular": status.mobility < self.settings.singularity_margin,
            "saturated": status.saturated,
            "velocities": "estimated" if estimated else "measured",
            "fault": self.fault,
            "compiling": bool(compiling),
            "at_exit": driver.at_exit,
            "refused_messages": self.refused,
            **self._learned,
            **self._meter.summary("step_time"),
        }
        return diagnostics.report(status.state, warning, self.fault, values)

    def _serve_state(self) -> bool:
        """Wait for a state, and answer it. Return whether a new one came."""
        settings, state = self.settings, self._state
        # Another simulator may run at any speed, so then the wall's clock says nothing.
        simulated = settings.use_sim_time and self.node.get_clock().now().nanoseconds
        timed = not (settings.lockstep or simulated)
        self.inbox.wait(min(1.5 / settings.rate, _CHORES_PERIOD) if timed else _CHORES_PERIOD)
        began = time.monotonic()
        now = self.node.get_clock().now().nanoseconds * 1e-9 if simulated else began
        if now < self._heard < math.inf:  # The simulator's clock has begun, or begun again.
            self._heard = now
        news = state.read(self._states.take(), now)
        timeout = max(settings.state_timeout, 3 * self.controller.dt)
        if news is News.STATE or (news is News.REPEAT and not self._driven):
            self._heard = now
            if self._cadence.takes(state.t, state.count) or not timed or state.leapt:
                self._answer()
                self._meter.add(began)
        elif news is News.NOT_FINITE:
            self._stop("joint states are not finite")
        elif news is News.REPEAT and (settings.lockstep or state.frame == PAUSED):
            self._heard = now
            self._commands.repeat()
        elif now - self._heard > timeout:
            self._stop(f"joint states are stale: none for {timeout:g} s")
        elif not settings.lockstep:
            self._commands.repeat()
        return news is News.STATE

    def _answer(self) -> None:
        state, driver = self._state, self._link.driver
        self._commands.bare = driver.takes_efforts
        if self.fault:
            self.fault = ""
            self.log.info("joint states are back; resuming from where the arm is")
        if driver.waiting:  # The law does not run, so nothing is learned of an arm that is deaf.
            if self._driven:
                self._drop_task(driver.waiting)
            self._undriven_since = min(self._undriven_since, time.monotonic())
            return self._send_safe()  # An inactive controller has it as soon as it is activated.
        if state.leapt or not self._driven:
            self.controller.interrupt("the arm was put somewhere else")
        self._driven, self._undriven_since = True, math.inf
        self._commands.send(self.controller.step(state.t, state.q, state.dq), state.stamp)
        if self._action:
            self._action.update(state.t)

    def _drop_task(self, why: str) -> None:
        self.controller.abandon(why)
        self._driven, self._status = False, self.controller.status
        self.input.begin(self.input.touring)
        if self._action:
            self._action.abort(why)

    def _stop(self, fault: str) -> None:
        """Drop the task. A target that arrives from now on is taken up when states return."""
        if not self.fault:
            self._drop_task(fault)
            self.warn("fault", f"{fault}; the task is stopped, and the safe command sent")
        self.fault, self._heard, self._undriven_since = fault, math.inf, math.inf
        self._state.forget()
        self._cadence.forget()
        self._send_safe()

    def _leave(self) -> None:
        """Brake to rest, then go on holding until the watchdog has made the switch."""
        self.input.closed = "the controller is ending"
        self._on_stop()
        began = heard = moved = time.monotonic()
        watchdog, units = self._link.watchdog, self.robot.survey.units
        while (now := time.monotonic()) < min(began + _BRAKING, moved + _RESTING, heard + _SILENCE):
            heard = now if self._serve_state() else heard
            self._link.beat(self.settings.command_timeout)
            if not self.controller.state:
                break
            moved = now if np.abs(self.controller.state[1] / units).max() > _AT_REST else moved
        if watchdog:
            watchdog.release()
            while watchdog.running and time.monotonic() < now + _HANDING:
                self._serve_state()

    def _send_safe(self) -> None:
        if not math.isnan(self._state.t):
            holds = self.settings.safe_command == "gravity"
            u = self.controller.holding_command(self._state.q) if holds else np.zeros(self.robot.n)
            self._commands.send(u, self._state.stamp, safe=True)

    def _on_stop(self) -> str:
        self.input.stop(self.controller)
        self._changes.stopped_at = time.monotonic()
        if self._action:
            self._action.abort("the arm was told to stop")
        return "braking, then holding until a new target comes"

    def _on_recover(self) -> str:
        collided = self.controller.collided
        self.controller.recover()
        if collided:
            self.input.stop(self.controller)
        return "holding, and taking targets again" if collided else "there was no collision"

    def _take_change(self, controller: Controller, settings: Settings, names: list[str]) -> None:
        if controller is not self.controller:
            controller.take_over(self.controller)
            self.controller = controller
        if "demo" in names:
            self.input.begin(settings.demo)
        if "target" in names and settings.target:
            self.controller.set_target(settings.target)
            self.input.begin()

    def _mind_driver(self) -> None:
        """An arm that cannot be driven keeps no target, which it would set off for later."""
        waiting, settings = self._link.driver.waiting, self.settings
        settled = time.monotonic() - self._undriven_since > _DISCOVERY
        # In lockstep the driver is our simulator, which may simply be slower to start.
        self.input.closed = waiting if settled or not settings.lockstep else ""
        if waiting and self._link.driver is not LOOKING and (settled or self._driven):
            self._drop_task(waiting)
            self.warn(waiting, waiting, _REMINDER_PERIOD)
        if not self.fault:  # With no states there are no commands, and the arm is handed over.
            self._link.beat(settings.command_timeout)
        self._slow = (
            "" if settings.lockstep else self._cadence.complaint(settings.joint_states_topic)
        )
        if self._slow:
            self.warn("slow", self._slow, _REMINDER_PERIOD)

    def _do_chores(self) -> None:
        state = self._state
        self._mind_driver()
        if math.isnan(state.t):
            if 0 < len(state.missing()) < self.robot.n:
                lacking = ", ".join(state.missing())
                self.warn("missing", f"{self.settings.joint_states_topic} lacks {lacking}")
            return
        self._status, self._plan = self.controller.status, self.controller.planned_path()
        if self._plan is None:
            self._plan = self.controller.reference.route()
        if self.fault:
            return self._send_safe()
        self._poses.publish(self._stamped(state.q))
        if not self._driven:
            return
        if self._wrenches.get_subscription_count():
            felt = WrenchStamped(wrench=wrench(self.controller.external_wrench))
            felt.header.frame_id, felt.header.stamp = self.robot.root, stamp(state.stamp)
            self._wrenches.publish(felt)
        if self._status.state == "collided":
            self.input.touring = False
            self.warn("collided", self._status.message)
        self._announcer.update(state.t, self.controller.task, self._status)
        self.input.tour(self.controller, state.t, self._status)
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
