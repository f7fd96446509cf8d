"""This module has the ``arm_controller`` node, which turns states and targets into commands."""

import math
import time
import traceback
from functools import partial
from importlib.util import find_spec
from typing import Any, cast

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path

from arm_control.control.records import Ending
from arm_control.control.registry import controller_from
from arm_control.control.servo_pipeline import ServoPipeline
from arm_control.control.status import Status
from arm_control.drivers.opening import find_device
from arm_control.drivers.trial import try_connection
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.report.diagnostics import outcome_values, status_values
from arm_control.ros.driver.link import LOOKING
from arm_control.ros.driver.topics import TopicDriver
from arm_control.ros.jobs.server import JobServer
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.plain import RELIABLE, pose, stamp, wrench
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.ros.nodes.changes import Changes
from arm_control.ros.nodes.direct import DirectDriver
from arm_control.ros.nodes.progress import Announcer
from arm_control.ros.nodes.target_input import Commander, TargetInput
from arm_control.ros.transport.timing import Ticker
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import ControlLoop, Phase
from arm_control.runtime.loop_thread import LoopThread
from arm_control.runtime.pacing import IDLE
from arm_control.runtime.precompile import compile_later
from arm_control.runtime.station import Station
from arm_control.runtime.worker import ThreadWorker
from arm_control.settings.vocabulary import AT_START, POSITION, ControlOptions, Settings

_DISCOVERY = 1.0  # DDS may show a driver's states this long before its subscription, in s.
_REMINDER_PERIOD = 30.0  # The time between repeats of a standing warning, in s.
_HELD_AT_EXIT = "the arm is braked, and its own drives then hold it"


class ControllerNode(Commander):
    """The node that runs the control loop, gives it tasks and settings, and reports on it."""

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
        "gripper_services",
        "driver",
    )
    changeable = (
        "controller",
        "target",
        "demo",
        "state_timeout",
        "safe_command",
        *(name for name in ControlOptions.names() if name not in AT_START),
    )
    follows_clock = owns_scene = True
    reports_per_second = 10.0

    def __init__(self, argv: list[str]) -> None:
        # The arm is tried first, so that a wrong address does not wait for the compiler.
        named = split_arguments(self.name, argv)[0].driver
        device = find_device(named) if named else None
        self._found = try_connection(device, to_drive=True) if device else None
        super().__init__(argv)
        settings, robot, node = self.settings, self.robot, self.node
        controller = controller_from(settings, robot, self.obstacles.scene)
        controller.set_target(settings.target)
        self._topics: TopicDriver | None = None
        self._driver: TopicDriver | DirectDriver
        if device:
            self._driver = DirectDriver(node, device, robot, settings, controller.output.runs_on)
        else:
            self._driver = self._topics = self._listen_to_driver()
        driver = self._driver
        self._loop = ControlLoop(controller, driver, settings)
        self._thread: LoopThread | None = None
        self._failure: Exception | None = None
        self.station = station = Station(self._loop, ThreadWorker(), robot)
        station.executive.lookup = self.tf
        self.input = TargetInput(self)
        self._changes = Changes(self, station)
        self._loop.on_drop = self._on_drop
        station.executive.on_task = self.input.begin
        station.executive.on_halt = self._on_halt
        self._server = JobServer(self, station, self._topics)
        self._poses = node.create_publisher(PoseStamped, "current_pose", RELIABLE)
        self._paths = node.create_publisher(Path, "planned_path", RELIABLE)
        self.every(1 / self.reports_per_second, self._publish_path)
        self.offer("~/stop", self._on_stop)
        self.offer_call("~/recover", self._on_recover)
        self.offer("~/tare", self._on_tare)
        self._wrenches = node.create_publisher(WrenchStamped, "estimated_wrench", RELIABLE)

        self._state = driver.state
        self._announcer = Announcer()
        self._housekeeping = Ticker(IDLE)
        self._slow_states_warning = ""
        self._status = Status()
        self._outcomes = dict[int, str]()
        self._undriven_since = math.inf
        self._faulted = False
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
        """Take a turn of the loop, or of its watchdog if the loop calls a vendor's library.

        Such a call may hang, so that loop runs on a thread which can be abandoned.
        """
        if not isinstance(self._driver, DirectDriver):
            self._turn()
            return True
        if not self._thread:
            self._thread = LoopThread(self._loop, self._driver, self._watched_turn)
            self._thread.start()
        self._thread.watch()
        if self._failure:
            raise self._failure
        return True

    def finish(self) -> None:
        """Brake, hand the arm over, and leave the safe command behind."""
        if thread := self._thread:
            thread.closing = True
            while not thread.ended:
                thread.watch()
            return
        try:
            self._leave()
        finally:
            while self._loop.phase is not Phase.CLOSED:
                if self._topics:
                    self._topics.beat(self.settings.command_timeout)
                self._loop.tick()

    def reconfigure(self, settings: Settings, names: list[str]) -> None:
        """Build the new controller here, off the loop, so that a bad setting changes nothing."""
        sets_target = bool("target" in names and settings.target)
        if sets_target and self.input.closed:
            raise ArmControlError(self.input.closed)
        moves = sets_target or ("demo" in names and settings.demo)
        self._changes.settings(settings, moves, partial(self._take_change, settings, names))

    def rearrange(self, scene: Scene) -> None:
        """Have the controller keep clear of the changed scene."""
        self._changes.scene()

    def condition(self) -> diagnostics.Report:
        """Report the task's progress, the loop's timing, and any fault."""
        status = self._status
        estimated = self._state.estimates_velocity
        loop = self._loop
        compiling = self.compiling()
        waiting = loop.waiting
        if not waiting and loop.phase is not Phase.DRIVING:
            waiting = "waiting for joint states"
        if math.isnan(self._state.t) and not self.input.closed:
            waiting = "waiting for joint states"
        trouble = status.message or ("efforts are saturated" if status.saturated else "")
        warning = "; ".join(
            filter(None, (waiting or trouble, compiling, self._slow_states_warning))
        )
        values = {
            **status_values(status, self.settings),
            **outcome_values(self._outcomes),
            "controllers": " ".join(self._changes.offered),
            "state": "stopped" if self.fault else "waiting" if waiting else status.state,
            "demo": self.input.touring,
            "stop_requested": self.input.stopped,
            "velocities": "estimated" if estimated else "measured",
            "fault": self.fault,
            "compiling": bool(compiling),
            "at_exit": self._topics.link.driver.at_exit if self._topics else _HELD_AT_EXIT,
            "refused_messages": self.refused,
            **self._learned,
            **self._driver.meter.summary("step_time"),
        }
        return diagnostics.report(status.state, warning, self.fault, values)

    def _turn(self) -> None:
        """Answer the newest state first, and only then take targets, calls and other work."""
        if self.awaits_recorder("joint_commands") or not self._changes.has_scene():
            time.sleep(IDLE)
        elif self._loop.tick():
            self.scene_input.gathering = False
            if self._action and (state := self._loop.state):
                self._action.update(state.t)
        if isinstance(self._driver, DirectDriver):
            self._driver.publish(self._loop.state, self._loop.check.speeds)
        # Targets come before calls, so that a stop ends those that were sent before it.
        try:
            self.input.take(self.controller, self._loop.state and self._loop.state.q)
            self.do_jobs()
            self.station.serve()
            self._server.tick()
            if self._housekeeping.due(time.monotonic()):
                self._do_housekeeping()
        except Exception as error:  # A user's law is asked for its plan and its status here.
            if self._loop.error:
                raise
            self._loop.fail(error)

    def _watched_turn(self) -> None:
        """Take a turn on the loop's own thread. An error there ends the node."""
        assert self._thread
        try:
            if self._loop.leaving:
                self._loop.tick()
            elif self._thread.closing:
                self._leave()
            else:
                self._turn()
        except Exception as error:
            self._failure = error

    def _leave(self) -> None:
        """Begin to brake for the exit, and end every call."""
        self.input.closed = "the controller is ending"
        self._loop.leave()
        self._on_halt()
        self.station.serve()
        self._server.tick()

    def _load_robot(self) -> Robot:
        """Load the robot, within the limits of the arm that ``driver`` names, if it names one."""
        robot = super()._load_robot()
        return self._found.applied_to(robot, self.settings) if self._found else robot

    def _listen_to_driver(self) -> TopicDriver:
        """Return the topics of a ROS driver, which is looked for from now on."""
        settings = self.settings
        driver = TopicDriver(self.node, self.inbox, self.robot, settings, self.refuse, self.tf)
        if settings.command_interface == POSITION:
            driver.pipeline = lambda: cast(ServoPipeline, self.controller.pipeline)
        self.every(1 / self.reports_per_second, lambda: driver.link.look(self.settings))
        return driver

    def _on_stop(self) -> str:
        self.station.executive.stop()
        return "braking, then holding until a new target comes"

    def _on_halt(self) -> None:
        """End whatever would move the arm again."""
        self.input.stop(self.controller)
        self._changes.stopped_at = time.monotonic()
        if self._action:
            self._action.abort("the arm was told to stop")

    def _on_drop(self, why: str) -> None:
        """End the action's goal and log the reason, after the loop has dropped its task."""
        loop = self._loop
        self._status = loop.status
        self.input.begin(self.input.touring and not loop.error)
        if self._action:
            self._action.abort(why)
        if loop.error and loop.fault and loop.fault.ending is Ending.FAULT:
            self.log.error("".join([f"{why}\n", *traceback.format_exception(loop.error)]))
        elif loop.fault and why == loop.fault.reason:
            if self._topics:
                self._topics.cadence.forget()
            self.warn("fault", f"{why}; the task is stopped, and the safe command sent")

    def _on_recover(self) -> tuple[Ticket, str]:
        """Begin to recover as a script's call does. Return that call, and the reply to success."""
        if not (self.controller.collided or self._loop.fault):
            self._loop.recover()
            return Ticket("recover", {}, done=True), "there was no collision, and no fault"
        self.station.executive.submit(ticket := Ticket("recover", {}))
        self.input.stop(self.controller)
        return ticket, "holding, and taking targets again"

    def _on_tare(self) -> str:
        if not self.controller.estimator.sensing.wrist:
            return "there is no wrist sensor to tare; see wrench_topic"
        self.controller.tare()
        return "what the wrist sensor reads now is taken for its bias"

    def _take_change(self, settings: Settings, names: list[str], may_move: bool) -> None:
        """Apply new settings on the loop's thread, and any motion that they ask for."""
        may_move = may_move and not self._loop.error
        self._loop.settings = settings
        if "demo" in names:
            self.input.begin(settings.demo and may_move)
        if "target" in names and settings.target and may_move:
            self.controller.set_target(settings.target)
            self.input.begin()

    def _check_driver(self, driver: TopicDriver) -> None:
        """Check that commands reach the driver, and feed the watchdog.

        An arm that cannot be driven keeps no target, since it would set off for that target later.
        """
        loop = self._loop
        settings = self.settings
        now = time.monotonic()
        waiting = loop.waiting
        heard = loop.state and not loop.fault
        self._undriven_since = min(self._undriven_since, now) if waiting and heard else math.inf
        settled = now - self._undriven_since > _DISCOVERY
        # In lockstep the driver is our simulator, which may simply be slower to start.
        self.input.closed = waiting if settled or not settings.lockstep else ""
        if (
            waiting
            and driver.link.driver is not LOOKING
            and (settled or loop.phase is Phase.DRIVING)
        ):
            loop.release(waiting)
            self.warn(waiting, waiting, _REMINDER_PERIOD)
        # After a fault, the beats end once the arm has braked, so the watchdog hands it over.
        if loop.phase in (Phase.DRIVING, Phase.BRAKING) or not loop.fault:
            driver.beat(settings.command_timeout)
        if self._faulted and not loop.fault:
            self.log.info("the fault is over; resuming from where the arm is")
        self._faulted = bool(loop.fault)
        topic = settings.joint_states_topic
        self._slow_states_warning = "" if settings.lockstep else driver.cadence.complaint(topic)
        if self._slow_states_warning:
            self.warn("slow", self._slow_states_warning, _REMINDER_PERIOD)
        if math.isnan(driver.state.t) and 0 < len(driver.state.missing()) < self.robot.n:
            self.warn("missing", f"{topic} lacks {', '.join(driver.state.missing())}")

    def _do_housekeeping(self) -> None:
        """Do the work that needs no control rate: checks, telemetry and the demo's tour."""
        loop = self._loop
        assembler = self._state
        if self._topics:
            self._check_driver(self._topics)
        if not (state := loop.state):
            return
        self._outcomes = loop.recent.outcomes()
        self._status = loop.status
        self._plan = None if loop.fault else self.controller.planned_path()
        if self._plan is None:
            self._plan = self.controller.reference.route()
        if loop.fault and not loop.error:
            return
        self._poses.publish(self._tip_pose_message(state.q))
        if loop.phase is not Phase.DRIVING:
            return
        if self._wrenches.get_subscription_count():
            estimate = WrenchStamped(wrench=wrench(self.controller.external_wrench))
            estimate.header.frame_id = self.robot.root
            estimate.header.stamp = stamp(assembler.stamp)
            self._wrenches.publish(estimate)
        if self._status.state == "collided":
            self.input.touring = False
            self.warn("collided", self._status.message)
        self._announcer.update(state.t, self.controller.task, self._status)
        self.input.tour(self.controller, state.t, self._status)
        self._learned = diagnostics.learned(self.controller.estimator)
        if self._topics and assembler.estimates_velocity and not self._said_estimating:
            self._said_estimating = True
            self.log.warning("joint_states has no velocities; estimating them")

    def _tip_pose_message(self, q: Array) -> PoseStamped:
        message = PoseStamped(pose=pose(self.robot.tip_pose(q)))
        message.header.frame_id = self.robot.root
        message.header.stamp = stamp(self._state.stamp)
        return message

    def _publish_path(self) -> None:
        """Publish the planned path, on the executor's thread. An empty one clears the last."""
        plan = self._plan
        path = Path()
        if plan is not None:
            path.poses = [self._tip_pose_message(q) for q in plan[:: -(len(plan) // 25 + 1)][::-1]]
        if path.poses or self._path_shown:
            path.header.frame_id = self.robot.root
            path.header.stamp = stamp(self._state.stamp)
            self._paths.publish(path)
        self._path_shown = bool(path.poses)
