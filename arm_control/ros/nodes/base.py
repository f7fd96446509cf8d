"""This module has what every node shares: settings as parameters, the robot, and the threads.

The main thread runs the node's loop and owns its state. An executor on a second thread serves
services and publishes diagnostics. Changes of parameters and of the scene may have to compile
kernels, so each has a lane (a callback group with its own thread), and neither can hold up a stop.
"""

import dataclasses
import gc
import inspect
import math
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.clock import Clock, ClockType
from rclpy.parameter import Parameter
from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import String
from std_srvs.srv import Trigger

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import with_tool
from arm_control.loading import robot_from
from arm_control.maths import jit
from arm_control.model.robot import Robot
from arm_control.ros.discovery import exposure
from arm_control.ros.messages import diagnostics, obstacles
from arm_control.ros.messages.plain import LATCHED, RELIABLE
from arm_control.ros.nodes.arguments import split_arguments
from arm_control.ros.nodes.moveit_input import follow_moveit
from arm_control.ros.nodes.scene_input import SceneInput
from arm_control.ros.nodes.tf import listen_to_tf
from arm_control.ros.transport.deadline import deadline
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.joining import start
from arm_control.ros.transport.lanes import LaneExecutor
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.precompile import SHAPES, can_cache, compile_kernels, parts_for
from arm_control.runtime.worker import SWITCH_INTERVAL
from arm_control.settings.vocabulary import FROM_TOPIC, Settings, as_parameter, describe

_WARNING_PERIOD = 2.0  # The least time between two warnings on one subject, in s.
_COMPILING_PERIOD = 15.0  # The least time between two notices of compiling, in s.
COMPILER_NICENESS = 10
"""The niceness of a process that compiles kernels while an arm runs."""
_LONGEST_CALL = 20.0  # This time, in s, is twice what a driver has to recover in.
_RECORDER_WAIT = 30.0  # This wait, in s, is ample for a recorder that was started with this node.


class ArmNode(ABC):
    """The base class of the nodes. Construct a node from its command line, and then `run` it.

    Args:
        argv: The command line, without the program's name.

    Raises:
        ArmControlError: A setting or the robot is not usable, or ROS cannot start the node.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    """The settings that the node declares as fixed parameters, besides those of the robot."""
    changeable: ClassVar[tuple[str, ...]] = ()
    """The settings that can be changed while the node runs."""
    follows_clock: ClassVar[bool] = False
    """Whether the node obeys ``use_sim_time``."""
    owns_scene: ClassVar[bool] = False
    """Whether this is the node that publishes the scene for the others."""
    reports_per_second: ClassVar[float] = 2.0

    def __init__(self, argv: list[str]) -> None:
        self.settings, ros_arguments = split_arguments(self.name, argv)
        if notice := exposure(get_rmw_implementation_identifier()):
            warn(notice)
        follows = self.settings.use_sim_time and self.follows_clock
        sim_time = Parameter("use_sim_time", value=follows)
        try:
            with deadline(30):
                self.node = start(
                    self.name,
                    ros_arguments,
                    namespace=self.settings.namespace,
                    parameter_overrides=[sim_time],
                )
        except Exception as error:  # rclpy's errors for bad arguments share no public base class.
            raise ArmControlError(f"ROS cannot start {self.name}: {error}") from None
        self.log = self.node.get_logger()
        self.inbox = Inbox(self.node)
        self.executor = LaneExecutor()
        self.executor.add_node(self.node)
        self._warned: dict[str, float] = {}
        self._preparing: dict[int, str] = {}
        self._jobs: deque[Callable[[], None]] = deque()
        self._ended = threading.Event()
        self._recorder_due = math.inf if self.settings.record else 0.0
        self.refused = 0
        """The number of messages that the node has refused."""
        compile_kernels(parts_for(self.settings))
        if not can_cache():  # Then this process compiles, which leaves much garbage.
            gc.enable()
        self.robot = self._load_robot()
        """The robot, with its present tool."""
        self.tf = listen_to_tf(self.node, self.inbox, self.executor)
        """The source of frames that the robot lacks, or None without ``tf2_msgs``."""
        scene = scene_from(self.settings, self.robot)
        self.obstacles = obstacles.Obstacles(self.robot, scene, self.tf)
        if self.robot.has_shapes or self.obstacles.scene:
            compile_kernels(SHAPES)
        self.scene_lane = lane = self.executor.lane()
        self.scene_input = SceneInput(
            self.node, lane, self.obstacles, self.owns_scene, self._take_scene, self.refuse
        )
        follow_moveit(self.node, lane, self.settings, self.robot, scene, self.scene_input)

    @abstractmethod
    def tick(self) -> bool:
        """Run one turn of the loop, without blocking for long. Return False to end the loop."""

    def condition(self) -> diagnostics.Report | None:
        """Return the node's entry for ``/diagnostics``, if any, on the executor's thread."""
        return None

    def reconfigure(self, settings: Settings, names: list[str]) -> None:  # noqa: B027
        """Apply changed settings. This method runs in a lane, and may take long.

        Args:
            settings: All the settings, with the new values.
            names: The names of the settings that were set.

        Raises:
            ArmControlError: The change is refused.
        """

    def rearrange(self, scene: Scene) -> None:  # noqa: B027
        """Apply a changed scene. This method runs in the scene's lane, and may take long."""

    def finish(self) -> None:  # noqa: B027
        """Clean up after the loop, however it has ended."""

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Call `tick` until the node is done or ``interrupted()`` is true, and then shut down."""
        self._declare_parameters()
        if self.condition():
            self._diagnostics = self.node.create_publisher(
                DiagnosticArray, diagnostics.TOPIC, RELIABLE
            )
            self.every(1 / self.reports_per_second, self._publish_condition)
        # A first log message has rclpy look up every module's file, for up to half a second.
        inspect.getframeinfo(sys._getframe())
        gc.freeze()  # A full collection of numba's objects would stall the loop.
        gc.enable()
        sys.setswitchinterval(SWITCH_INTERVAL)
        server = threading.Thread(target=self._serve, daemon=True)
        server.start()
        try:
            while not interrupted() and self.tick():
                if not server.is_alive():
                    raise RuntimeError("the executor's thread has failed")
        finally:
            self.finish()
            self._ended.set()
            # An executor that was merely woken would wait again.
            self.executor.create_task(lambda: None)
            with deadline(10):
                server.join()
                while self.executor.busy - set(jit.compiling):  # A compilation is not waited for.
                    time.sleep(0.01)
                self.inbox.close()
                self.executor.shutdown(0.0)
                self.node.destroy_node()
                rclpy.shutdown()

    def awaits_recorder(self, topic: str) -> bool:
        """Return whether to delay the first message on a topic until the recorder subscribes.

        Raises:
            ArmControlError: No recorder has come in time, so the run would not be recorded.
        """
        if not self._recorder_due:
            return False
        now = time.monotonic()
        if now >= self._recorder_due:
            raise ArmControlError(
                f"record: no arm_recorder has come in {_RECORDER_WAIT:g} s; start one with the "
                "same settings, as arm_control reach and the launch files do"
            )
        readers = self.node.get_subscriptions_info_by_topic(self.node.resolve_topic_name(topic))
        ready = any(reader.node_name == "arm_recorder" for reader in readers)
        self._recorder_due = 0.0 if ready else min(self._recorder_due, now + _RECORDER_WAIT)
        return not ready

    @contextmanager
    def preparing(self, what: str) -> Iterator[None]:
        """Record what this thread is preparing during the block, for `compiling` to report."""
        thread = threading.get_ident()
        self._preparing[thread] = what
        try:
            yield
        finally:
            del self._preparing[thread]

    def compiling(self) -> str:
        """Log and return a description of what is being compiled, or return empty text."""
        things = [
            what for thread, what in self._preparing.copy().items() if thread in jit.compiling
        ]
        if not things:
            return ""
        notice = f"compiling {' and '.join(things)}"
        self.warn("compiling", notice, _COMPILING_PERIOD)
        return notice

    def every(self, period: float, job: Callable[[], None]) -> None:
        """Run a job on the executor's thread every ``period`` seconds of wall-clock time."""
        self.node.create_timer(period, job, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def later(self, job: Callable[[], None]) -> None:
        """Queue a job for the loop's thread, which runs it at its next `do_jobs`."""
        self._jobs.append(job)

    def do_jobs(self) -> None:
        """Run the jobs that other threads have queued with `later`."""
        while self._jobs:
            self._jobs.popleft()()

    def offer(self, service: str, job: Callable[[], str]) -> None:
        """Offer a Trigger service whose job runs on the loop's thread.

        Args:
            service: The service's name.
            job: The function to run, which returns the reply's message.
        """

        def serve(_: Any, response: Trigger.Response) -> Trigger.Response:
            done = threading.Event()

            def run() -> None:
                response.message = job()
                done.set()

            response.message = "the loop is busy; it will be done as soon as it can"
            self.later(run)
            response.success = done.wait(1.0 + 1 / self.settings.rate)
            return response

        self.node.create_service(Trigger, service, serve)

    def offer_call(self, service: str, begin: Callable[[], tuple[Ticket, str]]) -> None:
        """Offer a Trigger service that replies when a call has ended, from a lane of its own.

        Args:
            service: The service's name.
            begin: The function to run on the loop's thread. It returns the call, and the reply's
                message if that succeeds.
        """

        def serve(_: Any, response: Trigger.Response) -> Trigger.Response:
            begun = list[tuple[Ticket, str]]()
            self.later(lambda: begun.append(begin()))
            response.message = "the loop is busy; it will be done as soon as it can"
            end = time.monotonic() + _LONGEST_CALL
            while time.monotonic() < end and not self._ended.wait(0.01):
                if begun and begun[0][0].done:
                    ticket, message = begun[0]
                    response.success = not ticket.error
                    response.message = str(ticket.error or message)
                    break
            return response

        self.node.create_service(Trigger, service, serve, callback_group=self.executor.lane())

    def warn(self, subject: str, text: str, period: float = _WARNING_PERIOD) -> None:
        """Log a warning, but no more than one on a subject in ``period`` seconds."""
        now = time.monotonic()
        if now - self._warned.get(subject, -math.inf) >= period:
            self._warned[subject] = now
            self.log.warning(text)

    def refuse(self, topic: str, error: ArmControlError) -> None:
        """Count a bad message and warn of it. Each kind of error is throttled separately."""
        self.refused += 1
        kind = "".join(filter(str.isalpha, str(error).partition("'")[0]))[:24]
        self.warn(topic + kind, f"refused a message on {topic}: {error}")

    def _take_scene(self, scene: Scene) -> None:
        """Follow the controller's change of tool, if this is another node, and `rearrange`."""
        if not self.owns_scene:
            self.robot = with_tool(self.robot, self.obstacles.edits.tool)
        self.rearrange(scene)

    def _serve(self) -> None:
        while not self._ended.is_set():
            self.executor.spin_once()

    def _load_robot(self) -> Robot:
        """Load the robot from its file, or wait for its URDF on ``robot_description``."""
        settings = self.settings
        if settings.robot != FROM_TOPIC:
            return robot_from(settings)
        texts: list[String] = []
        subscription = self.node.create_subscription(
            String, FROM_TOPIC, lambda m: texts.append(m), LATCHED
        )
        self.log.info(f"waiting for the URDF on {subscription.topic_name}")
        while not texts:
            self.executor.spin_once(timeout_sec=0.1)
        with blaming(FROM_TOPIC):
            return robot_from(settings, texts[0].data)

    def _declare_parameters(self) -> None:
        for field in dataclasses.fields(Settings):
            if field.name in (
                "robot",
                "tip",
                "xacro_args",
                "calibration",
                "hardware",
                "srdf",
                "joint_limits",
                "passive",
                "tool",
                "scene",
                "floor",
                "joint_states_topic",
                *self.parameters,
                *self.changeable,
            ):
                # The type is dynamic, so that an integer can stand for a float.
                descriptor = ParameterDescriptor(
                    description=describe(field)[1], dynamic_typing=True
                )
                value = as_parameter(getattr(self.settings, field.name))
                self.node.declare_parameter(field.name, value, descriptor, ignore_override=True)
        self.node.add_on_set_parameters_callback(self._on_parameters)
        lane = self.executor.lane()
        for service in self.node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                service.callback_group = lane
                lane.add_entity(service)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {p.name: p.value for p in parameters if p.name in Settings.names()}
        follows = self.settings.use_sim_time and self.follows_clock
        try:
            if values.pop("use_sim_time", follows) != follows:
                raise ArmControlError("use_sim_time can only be set when the node starts")
            settings = self.settings.changed(values)
            for name in values:
                differs = getattr(settings, name) != getattr(self.settings, name)
                if differs and name not in self.changeable:
                    raise ArmControlError(f"{name} can only be set when the node starts")
            self.reconfigure(settings, list(values))
        except ArmControlError as error:
            self.log.warning(f"refused a parameter: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        return SetParametersResult(successful=True)

    def _publish_condition(self) -> None:
        if condition := self.condition():
            name = self.node.get_fully_qualified_name()
            array = DiagnosticArray(
                status=[diagnostics.to_status(name, self.robot.name, condition)]
            )
            array.header.stamp = self.node.get_clock().now().to_msg()
            self._diagnostics.publish(array)
