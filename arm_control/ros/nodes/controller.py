"""``arm_controller``: states and targets in, commands out."""

import math
import time
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path

from arm_control.control.controller import Controller
from arm_control.control.registry import controller_from
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.ros.driver.link import LOOKING
from arm_control.ros.driver.loop import PERIOD, DriverLoop
from arm_control.ros.jobs.server import JobServer
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.plain import RELIABLE, pose, stamp, wrench
from arm_control.ros.nodes.changes import Changes
from arm_control.ros.nodes.progress import Announcer
from arm_control.ros.nodes.target_input import Commander, TargetInput
from arm_control.ros.transport.timing import Ticker
from arm_control.runtime.precompile import compile_later
from arm_control.settings.vocabulary import AT_START, ControlOptions, Settings

_DISCOVERY = 1.0  # s by which DDS may show a driver's states before its subscription
_REMINDER_PERIOD = 30.0  # s


class ControllerNode(Commander):
    """Gives the controller its tasks and settings, and tells how it is getting on."""

    name = "arm_controller"
    parameters = (
        "rate",
        "lockstep",
        "initial_positions",
        *AT_START,
        "command_topic",
        "hold_controller",
        "command_timeout",
        "gripper_action",
    )
    changeable = (
        "controller",
        "target",
        "demo",
        "state_timeout",
        "safe_command",
        *(name for name in ControlOptions.names() if name not in AT_START),
    )
    follows_clock = runs_jobs = True
    reports_per_second = 10.0

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        settings, robot, node = self.settings, self.robot, self.node
        self.controller = controller_from(settings, robot, self.obstacles.scene)
        self.controller.set_target(settings.target)
        self.input = TargetInput(self)
        self._changes = Changes(self, self.controller)
        self._loop = loop = DriverLoop(self)
        self.every(1 / self.reports_per_second, lambda: loop.link.look(self.settings))
        self._server = JobServer(self, loop)
        self._poses = node.create_publisher(PoseStamped, "current_pose", RELIABLE)
        self._paths = node.create_publisher(Path, "planned_path", RELIABLE)
        self.every(1 / self.reports_per_second, self._publish_path)
        self.offer("~/stop", self.halt)
        self.offer("~/recover", self._on_recover)
        self.offer("~/tare", self._on_tare)
        self._wrenches = node.create_publisher(WrenchStamped, "estimated_wrench", RELIABLE)

        self._state, self._announcer, self._chores = loop.state, Announcer(), Ticker(PERIOD)
        self._slow, self._status = "", Status()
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

    @property
    def fault(self) -> str:  # type: ignore[override]
        """See `Commander`."""
        return self._loop.fault

    def tick(self) -> bool:
        """Answer first. Everything else waits until the command is on its way."""
        if self.awaits_recorder("joint_commands"):
            time.sleep(PERIOD)
            self.do_jobs()
            return True
        self._loop.serve()
        self.do_jobs()
        now, state = time.monotonic(), self._state
        self.input.take(self.controller, None if math.isnan(state.t) else state.q, now)
        self._server.tick()
        if self._chores.due(now):
            self._do_chores()
        return True

    def finish(self) -> None:
        """Brake, and leave the arm held."""
        self.input.closed = "the controller is ending"
        self.halt()
        self._server.tick()
        self._loop.finish()

    def stepped(self, t: float) -> None:
        """See `Owner`."""
        if self._action:
            self._action.update(t)

    def drop_task(self, why: str) -> None:
        """See `Owner`."""
        self.controller.abandon(why)
        self._status = self.controller.status
        self.input.begin(self.input.touring)
        if self._action:
            self._action.abort(why)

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
        loop, compiling = self._loop, self.compiling()
        waiting = loop.waiting or ("" if loop.driven else "waiting for joint states")
        if math.isnan(self._state.t) and not self.input.closed:
            waiting = "waiting for joint states"
        trouble = status.message or ("efforts are saturated" if status.saturated else "")
        warning = "; ".join(filter(None, (waiting or trouble, compiling, self._slow)))
        values = {
            "controller": self.settings.controller,
            "command_interface": self.settings.command_interface,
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
            "at_exit": loop.link.driver.at_exit,
            "refused_messages": self.refused,
            **self._learned,
            **loop.meter.summary("step_time"),
        }
        return diagnostics.report(status.state, warning, self.fault, values)

    def halt(self) -> str:
        """Brake, and end whatever would move the arm again."""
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

    def _on_tare(self) -> str:
        if not self.controller.estimator.sensing.wrist:
            return "there is no wrist sensor to tare; see wrench_topic"
        self.controller.tare()
        return "what the wrist sensor reads now is taken for its bias"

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
        loop, settings = self._loop, self.settings
        waiting, settled = loop.waiting, time.monotonic() - loop.undriven_since > _DISCOVERY
        # In lockstep the driver is our simulator, which may simply be slower to start.
        self.input.closed = waiting if settled or not settings.lockstep else ""
        if waiting and loop.link.driver is not LOOKING and (settled or loop.driven):
            self.drop_task(waiting)
            loop.driven = False
            self.warn(waiting, waiting, _REMINDER_PERIOD)
        if not self.fault:  # With no states there are no commands, and the arm is handed over.
            loop.link.beat(settings.command_timeout)
        self._slow = (
            "" if settings.lockstep else loop.cadence.complaint(settings.joint_states_topic)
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
            return self._loop.send_safe()
        self._poses.publish(self._stamped(state.q))
        if not self._loop.driven:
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
