"""This module has the ``arm_simulator`` node, which turns commands into joint states."""

import math
import secrets
import time

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool

from arm_control.drivers.protocol import SUCTION
from arm_control.errors import ArmControlError
from arm_control.geometry.gripper import USUAL_FORCE
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.maths.arrays import Array, as_array
from arm_control.model.dynamics import Dynamics
from arm_control.model.tooled import bare_of, require_tool_borne
from arm_control.ros.jobs.objects import ObjectPublisher
from arm_control.ros.messages import diagnostics, targets
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED, RELIABLE, RESET, SAFE, stamp, wrench
from arm_control.ros.nodes.base import COMPILER_NICENESS, ArmNode
from arm_control.ros.transport.timing import Meter, Ticker
from arm_control.ros.transport.wire import Decoder, Encoder, Joints
from arm_control.runtime.precompile import SHAPES, compile_kernels
from arm_control.settings.vocabulary import AT_START, EFFORT, MIT, POSITION, VELOCITY, PlantOptions
from arm_control.sim.contacts import add_contacts
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors

_RESEND = 0.02  # An unanswered or paused state is published again after this time, in s.
# In lockstep the arm is frozen while it waits, so the brakes can wait this long too, in s.
_LOCKSTEP_TIMEOUT = 0.5
# At start, the node listens this long for a controller that outlived an earlier simulator, in s.
_LISTEN = 0.4
_CLOCK_PERIOD = 10_000_000  # The least time between two messages on the clock topic, in ns.
# An external wrench lasts this long, in ns, which outlasts the 1 Hz of ros2 topic pub.
_PUSH_DURATION = 1_500_000_000


class SimulatorNode(ArmNode):
    """The node that steps the simulated arm. Without fresh commands, it keeps the brakes on."""

    name = "arm_simulator"
    parameters = (
        "rate",
        "lockstep",
        "initial_positions",
        "duration",
        *AT_START,
        *PlantOptions.names(),
    )
    changeable = ("command_timeout",)
    _contacts_warm = False
    _width: float | None = None

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        settings, robot, node = self.settings, self.robot, self.node
        self._commands = self.inbox.open(
            JointState, "joint_commands", BEST_EFFORT, wakes=True, raw=True
        )
        self._wrenches = self.inbox.open(WrenchStamped, "external_wrench", RELIABLE)
        self._states = node.create_publisher(JointState, settings.joint_states_topic, RELIABLE)
        topic = settings.wrench_topic
        self._wrist = node.create_publisher(WrenchStamped, topic, RELIABLE) if topic else None
        self._clock = node.create_publisher(Clock, "clock", RELIABLE)
        self.offer("~/reset", self._reset)
        node.create_service(SetBool, "~/pause", self._on_pause)
        self._opens_at = time.monotonic() + _LISTEN

        dt = 1 / settings.rate
        self._names = robot.joint_names
        self._gripper = robot.shapes.gripper if robot.held_joints else None
        hand = Hand(self._gripper.widest) if self._gripper else None
        self._home = robot.start(settings.initial_positions, Scene(self.obstacles.scene, hand=hand))
        require_tool_borne(robot, self._home, settings.command_interface == EFFORT)
        self.plant = Plant(
            robot, dt, settings, settings.drives_add_gravity, settings.command_interface
        )
        self._sensors = Sensors(dt, settings, robot)
        self._warm_up_contacts(self.obstacles.scene)
        mit = settings.command_interface == MIT
        self._fields = (POSITION, VELOCITY, EFFORT) if mit else (settings.command_interface,)
        # One step loads the kernel of the drives.
        self.plant.step(np.zeros((3, robot.n) if mit else robot.n))
        self.plant.set_scene(self.obstacles.scene)
        self.plant.reset(self._home)
        self._all_names = [*self._names, *robot.held_joints, *robot.mimic_joints]
        self._held = dict(robot.held_joints)
        if self._gripper:
            self.plant.cell.put_fingers(self._gripper.widest)
        self._objects = ObjectPublisher(node, self.plant)
        self._encode = Encoder()
        self._decode = Decoder()

        self._period = round(dt * 1e9)
        self._now = self._period  # A zero stamp means "none" in ROS.
        self._steps = 0
        self._clock_due = 0
        self._push_ends = 0
        self._answered = 0
        """The newest stamp that has been answered, or given up on."""
        self._u: Array | None = None
        """The command that is in force, or None while the brakes are on."""
        self._last_command_at = math.inf
        self._state_sent_at = 0.0
        self._fault = ""
        self._paused = False
        self._reset_mark = ""
        self._announce_reset()
        self._ticker = Ticker(dt, 0.25 if settings.lockstep else 0.02)
        self._meter = Meter()
        self._measure()

    def tick(self) -> bool:
        """Publish the state, take commands, and step if the mode allows it."""
        if time.monotonic() < self._opens_at or self.awaits_recorder(self._states.topic_name):
            self.inbox.wait(_RESEND)
            self._take_commands()
            return True
        self._take_requests()
        self._publish()
        if self._paused:
            time.sleep(_RESEND)
            self._last_command_at = max(self._last_command_at, time.monotonic())
            return True
        # Lockstep waits for an answer, except with the brakes on after a fault.
        if self.settings.lockstep and not self._fault:
            if self._await_answer():
                self._step()
                self._ticker.sleep()
        else:
            self._ticker.sleep()
            self._take_commands()
            # While the simulator itself is held up the arm is frozen, and no command ages.
            if (self._now - self._answered) * 1e-9 > self.settings.command_timeout:
                self._brake_if_stale(self.settings.command_timeout)
            self._step()
        if 0 < self.settings.duration <= (self._steps + 1e-6) * self.plant.dt:
            self._publish()
            return False
        return True

    def finish(self) -> None:
        """Close PyBullet's window."""
        self.plant.close()

    def rearrange(self, scene: Scene) -> None:
        """Have the loop give the changed scene, and any new tool, to the plant."""
        self._warm_up_contacts(scene)
        robot = self.robot
        if scene or robot.has_shapes:
            _ = robot.shapes  # A new tool's shapes are prepared here, and not on the loop.

        def take() -> None:
            self.plant.set_robot(robot)
            self.plant.set_scene(scene)

        self.later(take)

    def _warm_up_contacts(self, scene: Scene) -> None:
        """Load the contact kernels off the running loop, so that the arm does not wait for them."""
        if (scene or self.plant.cell.has_fixed_cell) and not self._contacts_warm:
            with self.preparing("contact with obstacles"):
                compile_kernels(SHAPES, COMPILER_NICENESS)
            terms = Dynamics(self.robot.bodies).terms
            space = self.robot.shapes.world(scene).packed
            add_contacts(
                terms, space, self._home, 0 * self._home, 1e-3, 0 * self._home, np.zeros((3, 3))
            )
            self._contacts_warm = True

    def condition(self) -> diagnostics.Report:
        """Report whether the brakes are on, and the loop's timing."""
        state = "paused" if self._paused else "braked" if self._u is None else "running"
        values = {
            "state": state,
            "time_s": f"{self._now * 1e-9:.3f}",
            "fault": self._fault,
            "refused_messages": self.refused,
            **self._meter.summary("round_trip"),
        }
        waiting = "holding the arm until the first command" if state == "braked" else ""
        return diagnostics.report(state, self.compiling() or waiting, self._fault, values)

    def _await_answer(self) -> bool:
        """Wait a moment for the command that answers the state. Return whether to step."""
        deadline = self._state_sent_at + _RESEND
        while (left := deadline - time.monotonic()) > 0:
            self.inbox.wait(left)
            if self._take_commands() or self._fault:
                return True
        self._brake_if_stale(max(self.settings.command_timeout, _LOCKSTEP_TIMEOUT))
        return False

    def _take_commands(self) -> bool:
        """Adopt the newest command that is fresh. Return whether there was one."""
        taken = False
        for message in map(self._decode, self._commands.take()):
            answers = message.stamp or self._now
            if self._take_gripper_command(message):
                continue
            if message.frame == SAFE:
                self._on_safe_command(answers)
                continue
            try:
                u = self._command(message, answers)
            except ArmControlError as error:
                self.refuse("joint_commands", error)
                continue
            age = (self._now - answers) * 1e-9
            if answers > self._answered and age <= self.settings.command_timeout + self.plant.dt:
                self._u = u
                self._last_command_at = time.monotonic()
                self._fault = ""
                taken = True
                self._reset_mark = ""
                # In lockstep nothing older than the state now waiting may count again.
                self._answered = self._now if self.settings.lockstep else answers
                self._meter.add(
                    self._state_sent_at
                    if self.settings.lockstep
                    else self._last_command_at - age - self.plant.dt
                )
        return taken

    def _take_gripper_command(self, message: Joints) -> bool:
        """Take any command for the gripper or a suction cup. Return whether there is no other."""
        gripper = self._gripper
        name = gripper.joints[0] if gripper and SUCTION not in message.name else SUCTION
        if name not in message.name or name in self._names:
            return False
        k = list(message.name).index(name)
        position, effort = (
            x[k] if k < len(x) else math.nan for x in (message.position, message.effort)
        )
        limited = 0 < abs(effort) < math.inf
        if math.isfinite(position) and gripper and name == gripper.joints[0]:
            force = abs(effort) / gripper.lever if limited else gripper.force
            self.plant.cell.grip(gripper.width_at(position), force)
        elif math.isfinite(position):
            self.plant.cell.suck(position <= 0, abs(effort) if limited else USUAL_FORCE)
        return not set(message.name) & set(self._names)

    def _command(self, message: Joints, answers: int) -> Array:
        """Extract the arm's command from a message that answers the stamp ``answers``, in ns."""
        if answers > self._now:
            raise ArmControlError("its stamp is in the future; copy that of the state it answers")
        rows = []
        for field in self._fields:
            values = getattr(message, field)
            if message.name != self._names or not len(values):
                by_name = dict(zip(message.name, values, strict=False))
                if missing := [name for name in self._names if name not in by_name]:
                    raise ArmControlError(f"it has no {field} for {', '.join(map(repr, missing))}")
                values = [by_name[name] for name in self._names]
            rows.append(as_array(values, field, len(self._names)))
        return rows[0] if len(rows) == 1 else np.array(rows)

    def _on_safe_command(self, last_seen: int) -> None:
        if self._u is not None:
            self._brake("the controller has stopped")
        # The controller knew an earlier simulator, so carry on from its time.
        elif last_seen > self._now:
            self._now = last_seen + _CLOCK_PERIOD * 10
            self._announce_reset()
            self._measure()

    def _brake_if_stale(self, timeout: float) -> None:
        """Put the brakes on if no command has come for ``timeout`` seconds."""
        if time.monotonic() - self._last_command_at > max(timeout, 3 * self.plant.dt):
            self._brake(f"commands are stale: none for {timeout:g} s")

    def _brake(self, fault: str) -> None:
        self._u = None
        self._last_command_at = math.inf
        self._fault = fault
        self._answered = self._now
        self.warn("fault", f"{fault}; braking and holding the arm")

    def _step(self) -> None:
        if self._u is None:
            self.plant.brake()
        else:
            self.plant.step(self._u)
        self._now += self._period
        self._steps += 1
        self._measure()

    def _measure(self) -> None:
        """Read the sensors into the next state, which includes held and mimic joints."""
        q, dq = self._sensors.measure(self.plant.q, self.plant.dq)
        if self._gripper and (width := self.plant.cell.width) not in (None, self._width):
            self._held = self._held | self._gripper.positions(width)
            self._width = width
        self._objects.update(self._now)
        position = [*q.tolist(), *self._held.values()]
        still = [0.0] * len(self._held)
        velocity = dq.tolist() + still
        effort = self.plant.effort.tolist() + still
        for leader, multiplier, offset in self.robot.mimic_joints.values():
            position.append(multiplier * position[leader] + offset)
            velocity.append(multiplier * velocity[leader])
            effort.append(0.0)
        self._state = Joints(self._now, "", self._all_names, position, velocity, effort)

    def _publish(self) -> None:
        frame = f"{PAUSED} {self._reset_mark}".strip() if self._paused else self._reset_mark
        message = self._encode(self._state._replace(frame=frame) if frame else self._state)
        if self._now >= self._clock_due:
            self._clock.publish(Clock(clock=stamp(self._now)))
            self._clock_due = self._now + _CLOCK_PERIOD
        if self._wrist:  # The wrench goes first, so that the answer to the state can use it.
            reading = WrenchStamped(wrench=wrench(self._sensors.feel(self.plant.wrist_reading())))
            reading.header.frame_id = bare_of(self.robot).tip
            reading.header.stamp = stamp(self._now)
            self._wrist.publish(reading)
        self._state_sent_at = time.monotonic()
        self._states.publish(message)

    def _take_requests(self) -> None:
        self.do_jobs()
        for message in self._wrenches.take():
            try:
                self.plant.wrench = targets.wrench(message, self.robot, self.plant.q, self.tf)
                self._push_ends = self._now + _PUSH_DURATION
            except ArmControlError as error:
                self.refuse("external_wrench", error)
        if self._now >= self._push_ends:
            self.plant.wrench = None

    def _reset(self) -> str:
        self.plant.reset(self._home)
        self._sensors.clear()
        self._announce_reset()
        self._u = None
        self._last_command_at = math.inf
        self._answered = self._now
        self._push_ends = 0
        self._now += self._period
        self._measure()
        return "at the initial positions"

    def _announce_reset(self) -> None:
        """Mark the states as reset until one is answered, or the jump would look like a fault."""
        self._reset_mark = f"{RESET} {secrets.token_hex(4)}"

    def _on_pause(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._paused = request.data
        response.success = True
        response.message = "paused" if request.data else "running"
        return response
