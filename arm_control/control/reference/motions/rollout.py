"""The motions that carry out a `Plan`."""

from dataclasses import replace

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.balance import Balance
from arm_control.control.reference.motions.brake import Brake, brake
from arm_control.control.reference.motions.motion import (
    Motion,
    PolicySetpoint,
    Segment,
    StartState,
    rest_at,
)
from arm_control.control.reference.motions.plan_watch import (
    ON_PLAN,
    THROWN,
    Straying,
    missed_throw,
    off_plan,
)
from arm_control.control.reference.motions.playback import Playback
from arm_control.maths.arrays import Array
from arm_control.model.passive import resting_posture
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.refining import refined, state_at
from arm_control.planning.trajectory import Trajectory

# Drives must swing far to correct a passive joint, so such an arm is lost only this far off, rad.
_LOST = 1.5


def trackable(plan: Plan, robot: Robot) -> Plan:
    """Return the plan, refined if the robot has passive joints. That takes about 0.1 s."""
    return refined(robot, plan, _equilibrium_at_end(plan, robot)) if robot.passive.any() else plan


def begin_plan(plan: Plan, start: StartState) -> Motion:
    """Return the motion that carries out a plan, or a stop whose ``problem`` says why none can."""
    robot = start.robot
    if difference := off_plan(robot, start.q, start.dq, plan.q[0], plan.dq[0]):
        cure = "move there first, or plan from where the arm is"
        return _refusal(start, f"the plan does not begin at the arm: {difference}; {cure}")
    if robot.passive.any() or not (start.shaped is not None or start.options.speed_cap):
        return Rollout(plan, start)
    playback = PlayedPlan(plan, start)
    if speed := start.options.speed_cap:
        playback.slow_to(robot, speed)
    if start.shaped is not None:
        playback.keep_to(start.limits)
    if playback.remark and _throws(plan, robot):
        cure = "raise those limits, or on torque drives give reference:=step"
        return _refusal(start, f"the plan ends in motion, but would be {playback.remark}; {cure}")
    return playback


class PlayedPlan(Playback):
    """A motion that plays a plan as a trajectory, which can be slowed and smoothed.

    Args:
        plan: The plan, which begins at the arm's state but for whole turns.
        start: The state from which the motion begins.
    """

    def __init__(self, plan: Plan, start: StartState) -> None:
        self._robot = robot = start.robot
        super().__init__(_as_trajectory(plan, start), robot, start.t, start.q, start.dq)
        self._straying = Straying(robot)
        self._release = state_at(plan, len(plan.u) * plan.dt)
        self._missed = ""
        if _throws(plan, robot):
            self._missed = "the arm has missed the end of the plan, by position or by velocity"

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the trajectory's setpoint, and judge the run once that is over."""
        setpoint = super().setpoint(t, q, dq)
        if self.timed:
            self._straying.note(t - self._start, q, setpoint.position, setpoint.velocity)
            # Smoothing delays the trajectory, so a throw's end counts whenever it is passed.
            if self._missed and not missed_throw(self._robot, q, dq, *self._release):
                self._missed = ""
        else:
            self.problem = self.problem or self._missed or self._straying.problem(q, self.end)
        return setpoint


class Rollout(Motion):
    """A motion that follows a plan with its gains, and then holds, balances or brakes.

    The setpoint passes each of the plan's positions half a step late, as `state_at` explains.

    Args:
        plan: The plan, which begins at the arm's state but for whole turns.
        start: The state from which the motion begins.
    """

    def __init__(self, plan: Plan, start: StartState) -> None:
        robot = start.robot
        self._plan = plan = replace(plan, q=plan.q + robot.whole_turns(start.q - plan.q[0]))
        self._start = start._replace(previous=None)
        self._limits = robot.limits_from(start.q)
        self._underactuated = bool(robot.passive.any())
        self._on_plan = True
        self._straying = Straying(robot)
        self._knot = 0
        self._after: Motion | None = None
        self.segment = Segment(rest_at(np.clip(plan.q[-1], *self._limits)))
        self.timed = True

    @property
    def ahead(self) -> Array:
        """The joint positions at the knots that are left, one to a row."""
        return super().ahead if self._after else self._plan.q[self._knot :]

    def future(self, times: Array) -> Array | None:
        """Return the plan's positions at some coming times, while it is being followed."""
        if self._after:
            return None
        plan = self._plan
        elapsed = np.clip(times - self._start.t, 0.0, (len(plan.u) + 1 / 2) * plan.dt)
        return np.array([state_at(plan, each)[0] for each in elapsed]).clip(*self._limits)

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the plan's motion and gain at this time, or whatever follows the plan."""
        if not self._after:
            if setpoint := self._follow(t - self._start.t, q, dq):
                return setpoint
            self._after = self._end(self._start._replace(t=t, q=q, dq=dq))
        after = self._after
        setpoint = after.setpoint(t, q, dq)
        self.timed, self.segment, self.remark = after.timed, after.segment, after.remark
        strayed = self._straying.problem(q, after.segment.goal.joints)
        self.problem = self.problem or after.problem or strayed
        return setpoint

    def _follow(self, elapsed: float, q: Array, dq: Array) -> Setpoint | None:
        """Return the setpoint ``elapsed`` s into the plan, or None if that is over or lost."""
        plan, robot, period = self._plan, self._start.robot, self._start.period
        steps, h = len(plan.u), plan.dt
        if elapsed >= (steps + 1 / 2) * h:
            return None
        position, velocity = state_at(plan, elapsed)
        acceleration = (state_at(plan, elapsed + period)[1] - velocity) / period
        error = np.abs((q - position) / robot.survey.units).max()
        if self._underactuated and error > _LOST:
            self.problem = f"the arm has fallen off the plan, {elapsed:.2f} s into it"
            return None
        if self._on_plan and error > ON_PLAN and not self._underactuated:
            self._on_plan = False
            self.remark = "the arm has left the plan, and is being led back to it"
        motion = np.array([np.clip(position, *self._limits), velocity, acceleration])
        end = self.segment.goal.joints
        if not self._on_plan:
            self._straying.note(elapsed, q, position, velocity)
            return Setpoint(motion, end, moving=True)
        self._knot = min(int(elapsed / h + 1e-9), steps - 1)
        gain = plan.K[self._knot].copy()
        gain[:, robot.n :] += h / 2 * gain[:, : robot.n]
        return PolicySetpoint(motion, end, moving=True, gain=gain, period=h)

    def _end(self, now: StartState) -> Motion:
        """Return the motion that follows the plan. A throw is judged here, as it will not last."""
        robot, plan = now.robot, self._plan
        if self.problem:
            return Balance(now)
        if _throws(plan, robot):
            planned = state_at(plan, now.t - self._start.t)
            self.problem = missed_throw(robot, now.q, now.dq, *planned)
            return Balance(now) if self._underactuated else Brake(now)
        if not self._underactuated:
            rest = Motion()
            rest.segment = self.segment
            return rest
        if (goal := _equilibrium_at_end(plan, robot)) is None:
            self.problem = "the plan ends where the passive joints cannot stand still"
            return Balance(now)
        return Balance(now, goal)


def _throws(plan: Plan, robot: Robot) -> bool:
    return bool(np.abs(plan.dq[-1] / robot.survey.units).max() > THROWN)


def _equilibrium_at_end(plan: Plan, robot: Robot) -> Array | None:
    """Return the equilibrium at which a plan comes to rest, or None if there is none."""
    rest = resting_posture(robot.bodies, plan.q[-1], hanging=False)
    near = np.abs((rest - plan.q[-1]) / robot.survey.units).max() < ON_PLAN
    return rest if near and not _throws(plan, robot) else None


def _refusal(start: StartState, why: str) -> Motion:
    stop = Balance(start) if start.robot.passive.any() else brake(start)
    stop.problem = why
    return stop


def _as_trajectory(plan: Plan, start: StartState) -> Trajectory:
    """Return a plan's knots as a trajectory from the arm's state, with an even stop at its end."""
    h, speeds = plan.dt, plan.dq[-1]
    q = plan.q + start.robot.whole_turns(start.q - plan.q[0]) - h / 2 * plan.dq
    # The arm's small offset from the start fades over the whole plan.
    q += np.outer(np.linspace(1, 0, len(q)), start.q - q[0])
    braking = max(2 * np.abs(speeds / start.limits.acceleration).max(), h)
    rest = q[-1] + braking / 2 * speeds if _throws(plan, start.robot) else q[-1] + h / 2 * speeds
    times = h * np.arange(len(q))
    return Trajectory([*times, times[-1] + braking], [*q, rest], [*plan.dq, 0 * speeds])
