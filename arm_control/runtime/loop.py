"""The control loop, which reads a state, checks it, steps the controller and writes the command.

The loop also handles every way in which control can end. Its phases are:

STARTING ── a state is believed ──► DRIVING ── a fault, or leave() ──► BRAKING ──► PARKED
    ▲                                                                                │
    └──────────────────────────────── recover() ─────────────────────────────────────┘
"""

import math
import traceback
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.records import STOPPED, Ending, Outcome
from arm_control.control.status import Status
from arm_control.drivers.protocol import ManagedDriver, Note, Reading
from arm_control.errors import MotionError
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY, STILL
from arm_control.runtime.departure import BRAKING, ShutdownSequence
from arm_control.runtime.endings import RecentTasks
from arm_control.runtime.pacing import IDLE, Pacing
from arm_control.runtime.states import State, StateCheck, Verdict
from arm_control.settings.vocabulary import EFFORT, VELOCITY, Settings

TOOL_CHANGED = Outcome(Ending.REPLACED, "the tool was changed")


class Phase(Enum):
    """Where the loop is in its life cycle."""

    STARTING = "The arm has yet to be driven: no state is believed, or no command gets through."
    DRIVING = "Each state is answered, and a period that lacks one still gets a command."
    BRAKING = "The commands come to rest, by the model alone."
    PARKED = "The drives have the safe command."
    CLOSED = "The driver has been let go."


class ControlLoop:
    """The loop that runs a controller against a driver.

    The loop has no thread of its own. Its owner calls `tick` repeatedly, always on the same thread.

    Args:
        controller: The controller to step. The loop sets its ``on_error``.
        driver: The driver that reads states and writes commands.
        settings: The settings, which give the state timeout and the safe command.
    """

    def __init__(self, controller: Controller, driver: ManagedDriver, settings: Settings) -> None:
        self.driver = driver
        self.settings = settings
        self.phase = Phase.STARTING
        self.check = StateCheck(controller.robot, controller.dt, driver.noise)
        self.fault: Outcome | None = None
        """The fault for which the arm takes no task, or None."""
        self.error: BaseException | None = None
        """The exception that caused the fault, if one did."""
        self.on_drop: Callable[[str], None] = lambda why: None
        """A callback that is given the reason whenever the loop takes the task from the arm."""
        self.recent = RecentTasks()
        """The last tasks, whose outcomes a later task hides from the `status`."""
        self._efforts = controller.options.command_interface == EFFORT
        self._pacing = Pacing()
        self._latched = False  # Whether the fault stays until `recover` is called.
        self._lacks_sensor = False
        self._heard = math.inf  # The arm's time at the last state; infinite if none is awaited.
        self._believed = -math.inf  # The driver's time at the last state that was accepted.
        self._braking_since = self._failed_at = -math.inf
        self._departure: ShutdownSequence | None = None
        self._parked_at: Array | None = None
        self._successor: Controller | None = None
        self.controller = controller
        controller.on_error = self._law_failed

    @property
    def state(self) -> State | None:
        """The last state that passed the checks, or None."""
        return self.check.state

    @property
    def waiting(self) -> str:
        """Why the arm cannot be driven even though states may arrive; empty if it can be."""
        if self._lacks_sensor and not self.driver.waiting:
            return f"waiting for the wrist sensor on {self.settings.wrench_topic}"
        return self.driver.waiting

    @property
    def leaving(self) -> bool:
        """Whether `leave` has been called."""
        return self._departure is not None

    @property
    def braking(self) -> bool:
        """Whether the arm is still being brought to rest after a fault."""
        if self.phase is not Phase.DRIVING or not self.fault:
            return self.phase is Phase.BRAKING
        return not self.controller.output.resting and self.driver.now() < self._failed_at + BRAKING

    @property
    def recovering(self) -> bool:
        """Whether the driver is being tried again, after `recover`."""
        return self.phase in (Phase.STARTING, Phase.DRIVING) and not (self._latched or self.waiting)

    @property
    def not_ready(self) -> Outcome | None:
        """The reason that a task would not move the arm now, or None if it would."""
        if self.fault:
            return self.fault
        if self.phase is Phase.DRIVING and not self.leaving and not self.waiting:
            return None
        why = "the controller is ending" if self.leaving else self.waiting
        return Outcome(Ending.DISCONNECTED, why or "no joint state has come yet")

    @property
    def status(self) -> Status:
        """The controller's report, and the driver's fault if there is one."""
        status = self.controller.status
        if self.fault:
            at_rest = self.phase in (Phase.STARTING, Phase.PARKED) or self.controller.output.resting
            state = "stopped" if at_rest else "moving"
            return replace(status, state=state, message=self.fault.reason)
        late = self.driver.arm_time() - self._heard - 2 * self.controller.output.period
        if (
            self.phase is Phase.DRIVING
            and self.driver.timed
            and late > LONGEST_DELAY
            and status.state != "reached"
        ):
            return replace(status, message=self._lack)
        return status

    def tick(self) -> bool:
        """Run one cycle, which waits for about one state. An error in it becomes a `fault`.

        Returns:
            Whether a state was answered with a command.
        """
        self.recent.note(self.controller.reference.latest)
        try:
            answered = self._turn()
        except Exception as error:  # The driver or the law may be the user's own.
            answered = False
            self.fail(error)
        if self._departure:
            self._go_on_leaving(self._departure)
        return answered

    def swap(self, controller: Controller) -> None:
        """Have another controller take over. On a moving arm, it does so at the next state."""
        self._successor = controller
        if self.state is None:  # The loop may not be ticking yet.
            self._let_successor_in()

    def fail(self, error: BaseException) -> None:
        """End the task and brake, because the driver or the controller has raised ``error``."""
        if self.phase is Phase.BRAKING:
            # A lower velocity is worth another try. Positions would draw ever further away.
            if not (self.settings.command_interface == VELOCITY and isinstance(error, MotionError)):
                self._park()
        elif isinstance(error, MotionError):
            self._lose(Outcome(Ending.DISCONNECTED, error.message), error.__cause__)
        elif self.controller.on_error and isinstance(error, Exception) and not self.fault:
            self.controller.fail(error)
        else:
            self._lose(Outcome(Ending.FAULT, _described(error)), error)

    def release(self, why: str) -> None:
        """Drop the task of an arm that commands do not reach, so that it cannot set off later.

        Args:
            why: The reason that the task reports.
        """
        self.controller.reference.stop(Outcome(Ending.DISCONNECTED, why))
        if self.phase is Phase.DRIVING:
            self.phase = Phase.STARTING
        self.on_drop(why)

    def recover(self) -> None:
        """Clear a collision or a fault. A lost driver's fault clears once a state is answered."""
        self.controller.recover()
        self._latched = False
        if self.fault and self.fault.ending is Ending.FAULT:
            self.fault = self.error = None
        if self.phase is Phase.PARKED:
            self.check.forget()
            self.driver.reopen()
            self._heard = self.driver.arm_time()
            self.phase = Phase.STARTING

    def leave(self) -> None:
        """Begin to brake, hand the arm over and park it. Keep calling `tick` until it is CLOSED."""
        if not self.leaving:
            self.controller.reference.stop(STOPPED)
            self._departure = ShutdownSequence(self.driver)

    @property
    def timeout(self) -> float:
        """The longest time that the arm may go without a state, in s."""
        return max(self.settings.state_timeout, 3 * self.controller.dt)

    @property
    def _lack(self) -> str:
        """The message that says why no usable state has arrived."""
        return f"joint states {self.check.problem}" if self.check.problem else self.driver.silence

    def _let_successor_in(self) -> None:
        """Let the controller from `swap` take over, which clears the fault of a law that raised."""
        if controller := self._successor:
            if tool_of(controller.robot) != tool_of(self.controller.robot):
                # A task for the old tip would take the new one there.
                self.controller.reference.stop(TOOL_CHANGED)
            controller.take_over(self.controller)
            controller.on_error = self._law_failed
            self._successor = None
            self.controller = controller
            if self.fault and self.fault.ending is Ending.FAULT:
                self.recover()

    def _turn(self) -> bool:
        """Read and check one state, and act on it by phase. Return whether it was answered."""
        driver, check = self.driver, self.check
        period = self.controller.output.period
        braking = self.phase is Phase.BRAKING
        began = driver.arm_time()
        read_timeout = IDLE
        if braking and (self.leaving or not self._efforts):  # Servos need no feedback to stop.
            self._brake()
            return False
        if self.phase is Phase.PARKED:
            self._send_safe()
            driver.sleep(min(period, IDLE))
        elif braking or (self.phase is Phase.DRIVING and driver.timed):
            read_timeout = min(self._pacing.left(driver.now(), period), IDLE)
        clock = check.clock
        reading = None
        try:
            reading = driver.read(read_timeout)
        except MotionError:
            if not braking:  # A braking arm needs its command even if the read fails.
                raise
        now = driver.now()
        self._pacing.note_read(now, period, reading is not None)
        verdict = check.judge(reading, driver.arm_time()) if reading else Verdict.SKIPPED
        same_stamp = (
            reading and check.state and isinstance(reading.t, float) and reading.t == check.state.t
        )
        paused = same_stamp and reading and reading.note is Note.PAUSED
        if verdict is not Verdict.SKIPPED or paused or self.phase in (Phase.STARTING, Phase.PARKED):
            self._let_successor_in()
        if verdict is not Verdict.SKIPPED or (paused and self.phase is not Phase.DRIVING):
            self._heard, self._believed = driver.arm_time(), now
            return self._answer(now, verdict is Verdict.RESET)
        if same_stamp and self.phase is Phase.STARTING and not (self.waiting or self.fault):
            # This state first came while no command could get through.
            return self._answer(now, False)
        if braking:
            self._brake()
        elif paused:
            self._heard = driver.arm_time()
            check.problem = ""
            self._pacing.pause()
            driver.repeat()
        elif self.phase is not Phase.PARKED:
            self._bridge(reading, began, now, check.clock - clock)
        return False

    def _answer(self, now: float, reset: bool) -> bool:
        """Step the controller and write its command, if the arm can be driven.

        Return whether so.
        """
        controller, state = self.controller, self.check.state
        assert state
        no_wrench_yet = state.wrench is None and not controller.estimator.sensing.wrist
        self._lacks_sensor = no_wrench_yet and bool(controller.needs_sensor)
        if self.phase is Phase.PARKED and (self.leaving or not self._resumes):
            return False
        if self.waiting:  # The law must not learn from an arm that commands do not reach.
            if self.phase is Phase.DRIVING:
                self.release(self.waiting)
            if not self._efforts and controller.last.command.sent is not None:
                controller.restart()  # Another program may move the arm meanwhile.
            self.phase = Phase.STARTING
            if not self._latched:
                self.fault = None
            self._send_safe()  # An inactive controller has it as soon as it is activated.
            return False
        if reset or self.phase not in (Phase.DRIVING, Phase.BRAKING):
            controller.restart("the arm was put somewhere else")
        # A subclass's step() may have no wrench argument.
        wrench_argument = () if state.wrench is None else (state.wrench,)
        self._pacing.note_answer(now)
        self.driver.write(controller.step(state.t, state.q, state.dq, *wrench_argument))
        self.phase = Phase.DRIVING
        if self.fault and not self._latched:
            self.fault = self.error = None
        if controller.refusal and not self.fault:
            self._hold(Outcome(Ending.FAULT, controller.refusal))
        return True

    @property
    def _resumes(self) -> bool:
        """Whether a parked loop answers states again. Effort with no feedback lets an arm drift."""
        lost = self.fault is not None and self.fault.ending is Ending.DISCONNECTED
        return lost and (self._efforts or not self._latched)

    def _bridge(self, reading: Reading | None, began: float, now: float, stamped: float) -> None:
        """Get through a cycle with no usable state: coast, repeat the command, or time out.

        Args:
            reading: What the driver returned, if anything.
            began: The arm's time when the read began, in s.
            now: The driver's time, in s.
            stamped: How far the driver's stamps have advanced in this cycle, in s.
        """
        driver, check, pacing = self.driver, self.check, self._pacing
        if check.unfilled:
            self._heard = math.inf
        elif driver.reopening:
            self._heard = driver.arm_time()
        elif began < self._heard and (reading or self._heard < math.inf):  # A clock has begun.
            self._heard = min(self._heard, driver.arm_time())
        driving = self.phase is Phase.DRIVING and self.controller.state is not None
        skipped = check.clock - check.state.t if driving and check.state else 0.0
        # Only a read that began after the time was up counts: this process may have been held up.
        if max(began - self._heard, skipped) > self.timeout:
            span = f"for {self.timeout:g} s"
            check.give_up()
            why = f"{self._lack} ({span})" if check.problem else f"{self._lack} {span}"
            return self._lose(Outcome(Ending.DISCONNECTED, why))
        period = self.controller.output.period
        if driving and stamped > 0:
            pacing.note_answer(now)
            driver.write(self.controller.coast(until=check.clock))
        elif driving and driver.timed and (elapsed := pacing.due(now, period)):
            driver.write(self.controller.coast(elapsed))
        elif driving and not (driver.timed or self.settings.lockstep):
            driver.repeat()  # The arm's clock may be paused, and its drives have a watchdog.
        elif not pacing.waited:  # A read that returns at once must not make the loop spin.
            driver.sleep(period / 8)
        return None

    def _lose(self, fault: Outcome, error: BaseException | None = None) -> None:
        """Drop the task, and begin to bring the commands to rest."""
        if not self.fault or not self._latched or fault.ending is Ending.FAULT:
            is_new = self.fault is None
            self.fault, self.error = fault, error
            self._latched = fault.ending is Ending.FAULT or not self.driver.recovers
            if is_new:
                self._failed_at = self.driver.now()
                self.controller.reference.stop(fault)
                self.on_drop(fault.reason)
        self._heard = math.inf
        self._halt()

    def _halt(self) -> None:
        """Begin to brake if the arm is being driven and needs it, and otherwise park it."""
        controller = self.controller
        limp = self.settings.safe_command == "zero"
        brakes = not (self._efforts and (limp or self.driver.brakes_itself))
        if self.phase is Phase.DRIVING and controller.state and brakes:
            self._braking_since = self.driver.now()
            self.phase = Phase.BRAKING
            self._pacing.resume(self._braking_since)
        else:
            self._park()

    def _brake(self) -> None:
        """Send the next braking command when it is due. Park at rest, or when time is up."""
        controller = self.controller
        period = controller.output.period
        now = self.driver.now()
        if controller.output.resting or now > self._braking_since + BRAKING:
            self._park()
        elif elapsed := self._pacing.due(now, period):
            self.driver.write(controller.coast(elapsed))
        else:
            self.driver.sleep(self._pacing.left(now, period))

    def _park(self) -> None:
        """Enter the PARKED phase, and give the drives the safe command."""
        braked = self.phase is Phase.BRAKING
        self.phase = Phase.PARKED
        blind = self.controller.output.blind
        self._parked_at = blind.q if blind else None
        self._send_safe()
        if braked and not (self._efforts or self.controller.output.resting):
            self.controller.restart()  # Commands that ended in motion cannot be carried on.

    def _send_safe(self) -> None:
        """Send the safe command for the last state, or for where braking by the model ended."""
        if state := self.check.state:
            braked = self.phase is Phase.PARKED and self._heard == math.inf
            q = self._parked_at if braked and self._parked_at is not None else state.q
            self.driver.park(self.controller.safe_command(q, self.settings.safe_command))

    def _law_failed(self, error: Exception) -> None:
        """Record an error in user code as a fault. The controller brakes without that code."""
        self._hold(Outcome(Ending.FAULT, _described(error)), error)

    def _hold(self, fault: Outcome, error: Exception | None = None) -> None:
        """Drop the task and take no other, while states are still answered."""
        self.fault, self.error = fault, error
        self._failed_at = self.driver.now()
        self._latched = True
        self.controller.reference.stop(fault)
        self.on_drop(fault.reason)

    def _go_on_leaving(self, departure: ShutdownSequence) -> None:
        """Advance the shutdown: wait for the arm to stop, then park it and close the driver."""
        driver, controller = self.driver, self.controller
        if self.phase is Phase.DRIVING and not (self._efforts and driver.brakes_itself):
            speeds = controller.state[1] if controller.state else self.check.speeds
            moving = np.abs(speeds / controller.robot.survey.units).max() > STILL
            if not departure.is_due(moving, self._believed + self.timeout):
                return
        if self.phase in (Phase.STARTING, Phase.DRIVING):
            self._halt()
        if self.phase is Phase.PARKED:
            self.phase = Phase.CLOSED
            driver.close()


def _described(error: BaseException) -> str:
    """Return a fault message that says what was raised, and in which file and line."""
    places = traceback.extract_tb(error.__traceback__)[-1:]
    where = "".join(f" at {Path(each.filename).name}, line {each.lineno}" for each in places)
    return f"the controller raised {error!r}{where}; the arm is held until recover"
