"""The motion that swings an arm with passive joints to a target, and balances it there."""

from collections.abc import Generator

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.balance import CAUGHT, Balance, balancer_for
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.motions.plan_watch import off_plan
from arm_control.control.reference.motions.rollout import Rollout
from arm_control.control.work import Job, Planning
from arm_control.errors import ArmControlError
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.balance import balanced_posture
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.swing import plan_swing, swung
from arm_control.planning.target import Target

# After this many plans in a row that come to nothing, the arm is not like its model.
_TRIES = 6


class Swing(Motion):
    """A motion that has the worker plan a swing, follows it, and plans again if the arm falls.

    Nothing can stop a passive joint for the planner. So each plan begins at a state that the arm is
    foreseen to reach a little later, and is taken up at that time.

    Args:
        target: A point, a pose or joint positions.
        start: The state from which the motion begins.
    """

    portable = False

    def __init__(self, target: Target, start: StartState) -> None:
        self._start = start = start._replace(previous=None)
        self._planning = start.planning or Planning()
        self._world = start.world
        self._motion: Motion = Balance(start)
        self._goal: Array | None = None
        self._job: Job[Array | Plan | str] | None = self._planning.start(_goal_for(target, start))
        self._aimed = False  # Whether ``_motion`` leads to the goal, or only bides its time.
        self._tries = 0
        self._failure = ""  # What became of the last try.
        self._asked = self._due = start.t  # When the plan was asked for, and when it begins, in s.
        self._lead = PERSISTENCE  # The time that the worker is given for a plan, in s.
        self.segment = Segment(rest_at(start.q))
        self.timed = True

    @property
    def ahead(self) -> Array:
        """The joint positions along what is left of the swing, one to a row."""
        return self._motion.ahead

    def still_clear(self, world: World) -> None:
        """Take note of a changed scene, for the next plan. The barrier guards the present one."""
        self._world = world

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the setpoint of the swing or the balance, or hold while a swing is planned."""
        if self._aimed and self._motion.problem:
            self._aimed, self._failure = False, self._motion.problem
            self._motion = Balance(self._start._replace(t=t, q=q, dq=dq))
        setpoint = self._motion.setpoint(t, q, dq)
        if not (self._aimed or self.problem):
            self._prepare(self._start._replace(t=t, q=q, dq=dq))
            if self._aimed:
                setpoint = self._motion.setpoint(t, q, dq)
        waiting = not (self._aimed or self.problem)
        self.timed = waiting or self._motion.timed or (self._aimed and bool(self._motion.problem))
        self.remark = (
            "; ".join(filter(None, [self._failure, "planning a swing"])) if waiting else ""
        )
        if self._tries and self._aimed and not self.timed:
            arrived = not off_plan(self._start.robot, q, dq, self.segment.goal.joints, 0 * dq)
            self._tries = 0 if arrived else self._tries
        return setpoint

    def _prepare(self, now: StartState) -> None:
        """Take one step towards having a motion that leads to the goal."""
        if not (job := self._job):
            return self._try(now)
        if not job.done:
            self._planning.worker.attend(job, now.period)
            self._lead = max(self._lead, 2 * (now.t - self._asked))
        if not job.done or now.t < self._due - now.period / 2:
            return None
        self._job = None
        found = job.result()
        if isinstance(found, Plan):
            self._take(found, now)
        elif isinstance(found, np.ndarray):
            self._goal = found
            self.segment = Segment(rest_at(found))
        elif self._goal is None:
            self.problem = found
        else:
            self._failure = found
        return None

    def _try(self, now: StartState) -> None:
        """Balance the arm if it is near enough, or else ask for a plan once it has braked."""
        robot, q, dq = now.robot, now.q, now.dq
        assert self._goal is not None and isinstance(self._motion, Balance)
        if self._motion.timed:
            return
        if self._tries == _TRIES:
            self.problem = f"{_TRIES} tries have failed: {self._failure}"
            return
        self._tries += 1
        goal = self._goal + robot.whole_turns(q - self._goal)
        self.segment = Segment(rest_at(goal))
        direct = Balance(now, goal)
        if direct.balancer and direct.balancer.excursion(q, dq) < CAUGHT:
            self._motion, self._aimed = direct, True
            return
        self._asked, self._due = now.t, now.t + self._lead
        held = self._motion.balancer.q if self._motion.balancer else None
        world = self._world and self._world.copy()
        self._job = self._planning.start(_planned(now, held, self._lead, goal, world, self._tries))

    def _take(self, plan: Plan, now: StartState) -> None:
        """Begin a plan, unless the arm is not where it was foreseen to be."""
        if off_plan(now.robot, now.q, now.dq, plan.q[0], plan.dq[0]):
            self._failure = "the arm did not swing as its model does"
        else:
            self._motion, self._aimed = Rollout(plan, now), True
            self.segment = self._motion.segment


def _goal_for(target: Target, start: StartState) -> Generator[None, None, Array | Plan | str]:
    """Return the equilibrium that meets a target, or why there is none, as a job."""
    yield
    try:
        goal = balanced_posture(start.robot, target, start.q)
    except ArmControlError as error:
        return str(error)
    return goal if balancer_for(start, goal) else Balance(start, goal).problem


def _planned(
    now: StartState, held: Array | None, lead: float, goal: Array, world: World | None, tries: int
) -> Generator[None, None, Array | Plan | str]:
    """Return a swing that begins ``lead`` s from now, or why there is none, as a job."""
    yield
    q, dq = swung(now.robot, now.q, now.dq, lead) if held is None else (held, 0 * held)
    return plan_swing(now.robot, q, dq, goal, world, tries)
