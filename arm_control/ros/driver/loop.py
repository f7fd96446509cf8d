"""States in, commands out: the controller's exchange with its driver, to the last command."""

import math
import time
from typing import Any, Protocol

import numpy as np
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState

from arm_control.control.controller import Controller
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import STILL
from arm_control.ros.driver.link import Link
from arm_control.ros.messages import targets
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, PAUSED
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.timing import Cadence, Meter
from arm_control.settings.vocabulary import EFFORT, Settings

PERIOD = 0.02
"""The longest that a turn waits for a state, s."""

_LATE = 1.5  # periods after which a state is given up on
_BRAKING, _HANDING = 3.0, 4.0  # s at most at exit: ros2 launch kills a node after ten
_RESTING = 0.1  # s for which the arm must be still
_SILENCE = 0.2  # s without states, after which there is no braking to wait for


class Owner(Protocol):
    """What the loop needs of its node."""

    node: Any
    log: Any
    inbox: Inbox
    robot: Robot
    settings: Settings
    controller: Controller

    def warn(self, subject: str, text: str) -> None:
        """Log a warning, but not too often."""

    def refuse(self, topic: str, error: ArmControlError) -> None:
        """Count a bad message."""

    def stepped(self, t: float) -> None:
        """A command has gone out."""

    def drop_task(self, why: str) -> None:
        """The arm can no longer be driven."""


class DriverLoop:
    """Answers each state as it comes, for as long as a driver takes the commands."""

    def __init__(self, owner: Owner) -> None:
        self._owner, settings, names = owner, owner.settings, owner.robot.joint_names
        self.link = Link(owner.node, names, settings)
        self._states = owner.inbox.open(
            JointState, settings.joint_states_topic, BEST_EFFORT, wakes=True, raw=True
        )
        topic, self._servos = settings.wrench_topic, settings.command_interface != EFFORT
        self._wrist = owner.inbox.open(WrenchStamped, topic, BEST_EFFORT) if topic else None
        self.commands = CommandPublisher(
            owner.node, names, settings.command_topic, settings.command_interface
        )
        self.commands.bare = False
        self.state, self.meter = StateAssembler(owner.robot), Meter()
        self.cadence = Cadence(1 / settings.rate, self._servos)
        self._heard = self._due = self.undriven_since = math.inf
        self.driven, self.fault, self._unfelt = False, "", False
        """Whether the law runs; and why states are not answered."""

    @property
    def waiting(self) -> str:
        """Why the arm cannot be driven, though states may come."""
        sensor = f"waiting for the wrist sensor on {self._owner.settings.wrench_topic}"
        return self.link.driver.waiting or sensor * self._unfelt

    def serve(self) -> bool:
        """Wait for a state, and answer it. Return whether a new one came."""
        owner, state = self._owner, self.state
        settings, clock = owner.settings, owner.node.get_clock()
        # Another simulator may run at any speed, so then the wall's clock says nothing.
        simulated = settings.use_sim_time and clock.now().nanoseconds
        timed = not (settings.lockstep or simulated)
        self._due = self._due if self.driven else math.inf
        patience = min(_LATE / settings.rate, self._due - time.monotonic(), PERIOD)
        owner.inbox.wait(patience if timed else PERIOD)
        began = time.monotonic()
        now = clock.now().nanoseconds * 1e-9 if simulated else began
        if now < self._heard < math.inf:  # The simulator's clock has begun, or begun again.
            self._heard = now
        news = state.read(self._states.take(), now)
        timeout = max(settings.state_timeout, 3 * owner.controller.dt)
        if news is News.STATE or (news is News.REPEAT and not self.driven):
            self._heard = now
            if self.cadence.takes(state.t, state.count) or not timed or state.leapt:
                self._answer(began)
                self.meter.add(began)
        elif news is News.NOT_FINITE:
            self._stop("joint states are not finite")
        elif news is News.REPEAT and (settings.lockstep or state.frame == PAUSED):
            self._heard, self._due = now, math.inf
            self.commands.repeat()
        elif now - self._heard > timeout:
            self._stop(f"joint states are stale: none for {timeout:g} s")
        elif timed and began >= self._due and self.driven:
            self._due = max(self._due, began - 1 / settings.rate) + 1 / settings.rate
            self._send(owner.controller.step_blind())
        elif not settings.lockstep and self._due == math.inf:
            self.commands.repeat()
        return news is News.STATE

    def send_safe(self) -> None:
        """Send what leaves the arm where it is."""
        owner, q = self._owner, self.state.q
        if not math.isnan(self.state.t):
            u = owner.controller.safe_command(q, owner.settings.safe_command)
            self.commands.send(u, self.state.stamp, safe=True)

    def finish(self) -> None:
        """Brake a real arm and hand it over. Whatever happens, leave the safe command behind."""
        try:
            if self.driven and (self._servos or not self.link.driver.simulated):
                self._leave()
        finally:
            self._brake_blind()
            self.send_safe()
            if self.link.watchdog:
                self.link.watchdog.release()
            self.commands.flush()

    def _answer(self, now: float) -> None:
        owner, state, reading = self._owner, self.state, self._reading()
        controller, self.commands.bare = owner.controller, self.link.driver.takes_efforts
        if self.fault:
            self.fault = ""
            owner.log.info("joint states are back; resuming from where the arm is")
        unheard = reading is None and not controller.estimator.sensing.wrist
        self._unfelt = unheard and bool(controller.needs_sensor)
        if self.waiting:  # The law does not run, so nothing is learned of an arm that is deaf.
            if self.driven:
                owner.drop_task(self.waiting)
                self.driven = False
            if self._servos and controller.last.command.sent is not None:
                controller.restart()  # Another may move the arm meanwhile.
            self.undriven_since = min(self.undriven_since, now)
            return self.send_safe()  # An inactive controller has it as soon as it is activated.
        if state.leapt or not self.driven:
            controller.interrupt("the arm was put somewhere else")
        self.driven, self.undriven_since = True, math.inf
        self._due = now + _LATE * controller.dt if self._servos else math.inf
        felt = () if reading is None else (reading,)  # A subclass may take none.
        self._send(controller.step(state.t, state.q, state.dq, *felt))
        owner.stepped(state.t)

    def _send(self, command: Array | None) -> None:
        if command is not None:
            ahead = getattr(self._owner.controller.output, "ahead", None)
            self.commands.send(command, self.state.stamp, ahead=ahead)

    def _reading(self) -> Array | None:
        """The wrist sensor's newest, if one has come."""
        try:
            for message in self._wrist.take()[-1:] if self._wrist else ():
                return targets.wrist_reading(message, self._owner.robot)
        except ArmControlError as error:
            self._owner.refuse(self._owner.settings.wrench_topic, error)
        return None

    def _stop(self, fault: str) -> None:
        """Drop the task. A target that arrives from now on is taken up when states return."""
        if not self.fault:
            self._owner.drop_task(fault)
            self._brake_blind()
            self._owner.warn("fault", f"{fault}; the task is stopped, and the safe command sent")
        self.fault, self.driven = fault, False
        self._heard = self.undriven_since = math.inf
        self.state.forget()
        self.cadence.forget()
        self.send_safe()

    def _brake_blind(self) -> None:
        """Bring the commands of drives that close their own loop to rest, with no states."""
        controller, ends = self._owner.controller, time.monotonic() + _BRAKING
        while self.driven and not controller.output.resting and time.monotonic() < ends:
            self._send(controller.step_blind())
            self.link.beat(self._owner.settings.command_timeout)
            time.sleep(controller.dt)

    def _leave(self) -> None:
        """Brake to rest, then go on holding until the watchdog has made the switch."""
        began = heard = moved = time.monotonic()
        owner, watchdog = self._owner, self.link.watchdog
        while (now := time.monotonic()) < min(began + _BRAKING, moved + _RESTING, heard + _SILENCE):
            heard = now if self.serve() else heard
            self.link.beat(owner.settings.command_timeout)
            if not (state := owner.controller.state):
                break
            moved = now if np.abs(state[1] / owner.robot.survey.units).max() > STILL else moved
        if watchdog:
            watchdog.release()
            while watchdog.running and time.monotonic() < now + _HANDING:
                self.serve()
