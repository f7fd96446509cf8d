"""``arm_simulator``: commands in, states out."""

import math
import secrets
import time

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array, as_array
from arm_control.model.dynamics import Dynamics
from arm_control.ros.jobs.objects import ObjectPublisher
from arm_control.ros.messages import diagnostics, targets
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED, RELIABLE, RESET, SAFE, stamp, wrench
from arm_control.ros.nodes.base import BESIDE_THE_LOOP, ArmNode
from arm_control.ros.transport.timing import Meter, Ticker
from arm_control.ros.transport.wire import Decoder, Encoder, Joints
from arm_control.runtime.precompile import SHAPES, compile_kernels
from arm_control.settings.vocabulary import AT_START, EFFORT, MIT, POSITION, VELOCITY, PlantOptions
from arm_control.sim.contacts import add_contacts
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors

_RESEND = 0.02  # s after which an unanswered or paused state goes out again
_LOCKSTEP_PATIENCE = 0.5  # s; the arm is frozen meanwhile, so there is no hurry to brake
_LISTEN = 0.4  # s at start for a controller that outlived an earlier simulator
_CLOCK_PERIOD = 10_000_000  # ns
_PUSH_LASTS = 1_500_000_000  # ns, which outlasts the 1 Hz of ros2 topic pub


class SimulatorNode(ArmNode):
    """Steps the plant. Without fresh commands it keeps the brakes on."""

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
    _rehearsed = False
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

        dt, self._names = 1 / settings.rate, robot.joint_names
        self._home = robot.start(settings.initial_positions, self.obstacles.scene)
        self.plant = Plant(
            robot, dt, settings, settings.drives_add_gravity, settings.command_interface
        )
        self._sensors = Sensors(dt, settings, robot)
        self._rehearse(self.obstacles.scene)
        mit = settings.command_interface == MIT
        self._fields = (POSITION, VELOCITY, EFFORT) if mit else (settings.command_interface,)
        self.plant.step(
            np.zeros((3, robot.n) if mit else robot.n)
        )  # This loads the kernel of the drives.
        self.plant.set_scene(self.obstacles.scene)
        self.plant.reset(self._home)
        self._all_names = [*self._names, *robot.held_joints, *robot.mimic_joints]
        self._held = dict(robot.held_joints)
        self._gripper = robot.shapes.gripper if robot.held_joints else None
        if self._gripper and settings.robot == "panda":
            self.plant.cell.put_fingers(self._gripper.widest)
        self._objects = ObjectPublisher(node, self.plant)
        self._encode, self._decode = Encoder(), Decoder()

        self._period = round(dt * 1e9)
        self._now = self._period  # A zero stamp means "none" in ROS.
        self._steps, self._clock_due, self._push_ends = 0, 0, 0
        self._answered = 0
        """The newest stamp that has been answered, or given up on."""
        self._u: Array | None = None
        """The command in force; None while the brakes are on."""
        self._heard, self._sent, self._fault = math.inf, 0.0, ""
        self._paused, self._mark = False, ""
        self._announce_reset()
        self._ticker, self._meter = Ticker(dt, 0.25 if settings.lockstep else 0.02), Meter()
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
            self._heard = max(self._heard, time.monotonic())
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
                self._watch(self.settings.command_timeout)
            self._step()
        if 0 < self.settings.duration <= (self._steps + 1e-6) * self.plant.dt:
            self._publish()
            return False
        return True

    def finish(self) -> None:
        """Close PyBullet's window."""
        self.plant.close()

    def rearrange(self, scene: Scene) -> None:
        """Have the plant stand among it."""
        self._rehearse(scene)
        self.later(lambda: self.plant.set_scene(scene))

    def _rehearse(self, scene: Scene) -> None:
        """Load the kernels of contact here, where no arm waits for them."""
        if (scene or self.plant.cell.walled) and not self._rehearsed:
            with self.preparing("contact with obstacles"):
                compile_kernels(SHAPES, BESIDE_THE_LOOP)
            terms, space = Dynamics(self.robot.bodies).terms, self.robot.shapes.world(scene).packed
            add_contacts(
                terms, space, self._home, 0 * self._home, 1e-3, 0 * self._home, np.zeros((3, 3))
            )
            self._rehearsed = True

    def condition(self) -> diagnostics.Report:
        """Whether the brakes are on, and the loop's timing."""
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
        deadline = self._sent + _RESEND
        while (left := deadline - time.monotonic()) > 0:
            self.inbox.wait(left)
            if self._take_commands() or self._fault:
                return True
        self._watch(max(self.settings.command_timeout, _LOCKSTEP_PATIENCE))
        return False

    def _take_commands(self) -> bool:
        """Adopt the newest command that is fresh. Return whether there was one."""
        taken = False
        for message in map(self._decode, self._commands.take()):
            answers = message.stamp or self._now
            if self._gripper and self._gripper.joints[0] in message.name and self._grips(message):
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
                self._u, self._heard, self._fault, taken = u, time.monotonic(), "", True
                self._mark = ""
                # In lockstep nothing older than the state now waiting may count again.
                self._answered = self._now if self.settings.lockstep else answers
                self._meter.add(
                    self._sent if self.settings.lockstep else self._heard - age - self.plant.dt
                )
        return taken

    def _grips(self, message: Joints) -> bool:
        """Take a command for the gripper. Return whether that is all that the message has."""
        gripper = self._gripper
        assert gripper
        k = list(message.name).index(gripper.joints[0])
        position, effort = (
            x[k] if k < len(x) else math.nan for x in (message.position, message.effort)
        )
        if math.isfinite(position):
            force = abs(effort) / gripper.lever if 0 < abs(effort) < math.inf else gripper.force
            self.plant.cell.grip(gripper.width_at(position), force)
        return not set(message.name) & set(self._names)

    def _command(self, message: Joints, answers: int) -> Array:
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
        elif last_seen > self._now:  # It knew an earlier simulator: carry on from that one's time.
            self._now = last_seen + _CLOCK_PERIOD * 10
            self._announce_reset()
            self._measure()

    def _watch(self, timeout: float) -> None:
        if time.monotonic() - self._heard > max(timeout, 3 * self.plant.dt):
            self._brake(f"commands are stale: none for {timeout:g} s")

    def _brake(self, fault: str) -> None:
        self._u, self._heard, self._fault, self._answered = None, math.inf, fault, self._now
        self.warn("fault", f"{fault}; braking and holding the arm")

    def _step(self) -> None:
        if self._u is None:
            self.plant.brake()
        else:
            self.plant.step(self._u)
        self._now, self._steps = self._now + self._period, self._steps + 1
        self._measure()

    def _measure(self) -> None:
        q, dq = self._sensors.measure(self.plant.q, self.plant.dq)
        if self._gripper and (width := self.plant.cell.width) not in (None, self._width):
            self._held, self._width = self._held | self._gripper.positions(width), width
        self._objects.update(self._now)
        position, still = [*q.tolist(), *self._held.values()], [0.0] * len(self._held)
        velocity, effort = dq.tolist() + still, self.plant.effort.tolist() + still
        for leader, multiplier, offset in self.robot.mimic_joints.values():
            position.append(multiplier * position[leader] + offset)
            velocity.append(multiplier * velocity[leader])
            effort.append(0.0)
        self._state = Joints(self._now, "", self._all_names, position, velocity, effort)

    def _publish(self) -> None:
        frame = f"{PAUSED * self._paused} {self._mark}".strip()
        message = self._encode(self._state._replace(frame=frame) if frame else self._state)
        if self._now >= self._clock_due:
            self._clock.publish(Clock(clock=stamp(self._now)))
            self._clock_due = self._now + _CLOCK_PERIOD
        if self._wrist:  # First, so that the answer to the state has it.
            felt = WrenchStamped(wrench=wrench(self._sensors.feel(self.plant.wrist_reading())))
            felt.header.frame_id, felt.header.stamp = self.robot.tip, stamp(self._now)
            self._wrist.publish(felt)
        self._sent = time.monotonic()
        self._states.publish(message)

    def _take_requests(self) -> None:
        self.do_jobs()
        for message in self._wrenches.take():
            try:
                self.plant.wrench = targets.wrench(message, self.robot, self.plant.q)
                self._push_ends = self._now + _PUSH_LASTS
            except ArmControlError as error:
                self.refuse("external_wrench", error)
        if self._now >= self._push_ends:
            self.plant.wrench = None

    def _reset(self) -> str:
        self.plant.reset(self._home)
        self._sensors.clear()
        self._announce_reset()
        self._u, self._heard, self._answered, self._push_ends = None, math.inf, self._now, 0
        self._now += self._period
        self._measure()
        return "at the initial positions"

    def _announce_reset(self) -> None:
        """Mark the states until one is answered. Else the leap would be taken for a fault."""
        self._mark = f"{RESET} {secrets.token_hex(4)}"

    def _on_pause(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._paused = request.data
        response.success, response.message = True, "paused" if request.data else "running"
        return response
