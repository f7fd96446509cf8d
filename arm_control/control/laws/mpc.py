"""Model-predictive control, which plans a short way ahead again and again."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.laws.mpc_course import Course, course_through, first_points
from arm_control.control.laws.mpc_preview import scheduled_targets
from arm_control.control.laws.mpc_solver import Request, Solved, Solver, passing
from arm_control.control.laws.pd import JointPD
from arm_control.control.records import Estimate, Setpoint
from arm_control.control.reference.motions.brake import Brake, SmoothBrake
from arm_control.control.work import Job
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LONGEST_DELAY, SLIDING
from arm_control.planning.costs.cost import Cost, checked_costs
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import ControlOptions

# Knots are about this far apart, in s, which is half the time constant of the default loop.
_SPACING = 0.025
# Fewer knots cannot shape a motion, and more would not leave a solve short.
_KNOTS = 4, 50
# An arm that is within this distance of its plan, in rad, beyond what a delay explains, is left to
# feedback. A plan that gave way to friction and noise would never bring it to its target.
_TUBE = KEEPING_UP / 3
# A solve is late after this many knots, as the arm has then left the state that it began from.
_PATIENCE = 4


class MPC(JointPD):
    """A controller that plans ``horizon`` seconds ahead by iLQR, and plans again at every knot.

    A plan follows the target's future, avoids the scene's moving obstacles, keeps to the limits and
    minimises ``costs``. Joint PD follows the plan at the full rate. As in tube MPC, each solve
    begins from the state that is nearest to the last plan within a tube round the measured one.

    Args:
        robot: The model of the arm.
        dt: The control period, in s.
        options: The controller's settings, or None for the defaults.
        costs: Costs from `arm_control.costs`, or None for the class's own ``costs``. Their time
            counts from when the target was given.

    Raises:
        ArmControlError: If an option or a cost is invalid.
    """

    costs: Iterable[Cost] = ()
    """The costs. A subclass may set them, to be run by ``controller:=module:Class``."""

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions | None = None,
        costs: Iterable[Cost] | None = None,
    ) -> None:
        super().__init__(robot, dt, options)
        self.costs = own = checked_costs(self.costs if costs is None else costs)
        horizon = self.options.horizon
        knots = int(np.clip(round(horizon / max(_SPACING, self.dt)), *_KNOTS))
        self._spacing = max(horizon / knots, self.dt)
        self._solver = Solver(self.robot, knots, self._spacing, own)
        self._smooth = self.options.reference == "smooth"
        self._job: Job[Solved] | None = None
        self._source: object = None  # The task, or the identity of the function that gives tasks.
        self._began = math.nan  # The time at which the costs' clock read zero, in s.
        self.forget()

    def set(self, **options: Any) -> None:
        """Change some options, or the ``costs``, and carry on with the task."""
        costs = checked_costs(options.pop("costs", self.costs))
        self._remake(options, costs=costs)

    def take_over(self, other: Controller) -> None:
        """Carry on from another controller, and with the costs' clock if it has one."""
        super().take_over(other)
        if isinstance(other, MPC):
            self._source, self._began = other._source, other._began

    def forget(self) -> None:
        """Drop the plan, and the result of any solve that is under way."""
        self._plan: Solved | None = None
        self._followed: Setpoint | None = None  # The last step's revised setpoint.
        self._goal = self.goal
        self._asked = -math.inf  # The time of the last request, in s.
        self._wanted = False  # Whether the solve under way is still of use.
        self._jumped = False  # Whether the setpoint has jumped since that solve began.
        self._afresh = True  # Whether the next solve has no good plan to go on from.
        self._pulled = False  # Whether the arm was outside the tube at the last request.
        self._trouble = ""  # Why the plan is not being renewed.
        self.held_back = False

    def planned_path(self) -> Array | None:
        """Return the joint positions ahead on the plan, shape (k, n), or None if it is at rest."""
        plan, followed = self._plan, self._followed
        if not (plan and followed and followed.moving) or plan.settled:
            return None
        return plan.course.after(self.last.estimate.t).copy()

    def revise(self, estimate: Estimate, setpoint: Setpoint) -> Setpoint:
        """Return the plan's setpoint, and have the plan renewed if that is due."""
        t, motion = estimate.t, self.reference.motion
        assert motion
        stopped = isinstance(motion, Brake | SmoothBrake) or self.reference.notice
        presses = setpoint.wrench is not None or setpoint.rotation is not None
        if stopped or presses or motion.abrupt:  # These wait for no plan, and no cost moves them.
            self.forget()
            self.note = ""
            return setpoint
        if self.goal is not self._goal or not self._plan:
            self._notice_goal(estimate, setpoint)
        due = t >= self._asked + self._spacing - self.dt / 2
        if due and not self._job:
            self._request(estimate, setpoint)
        if self._job:
            self._collect(self._job, estimate)
        self._followed = followed = self._follow(t, setpoint)
        self.held_back = bool(self._trouble) or self._rests_aside(followed, setpoint)
        self.note = self._remark(followed) if self.held_back else ""
        return followed

    def _notice_goal(self, estimate: Estimate, setpoint: Setpoint) -> None:
        """Keep the arm on its course if the setpoint has jumped, until a plan knows of that."""
        t, goal, plan = estimate.t, self.goal, self._plan
        jumped = goal.segment is not self._goal.segment or goal.epoch != self._goal.epoch
        self._goal = goal
        self._keep_clock(t)
        # A setpoint that moves or is smooth goes on from the last one, or from where the arm is.
        if (setpoint.moving or self._smooth) and (not plan or plan.settled):
            self._plan = plan or Solved(self._coasting(t, setpoint.motion), None, True)
        elif not plan or (jumped and plan.settled):
            arm = np.array([estimate.q, estimate.dq, 0 * estimate.q])
            state = self._followed.motion if self._followed else arm
            self._plan = Solved(self._coasting(t, state), None, False)
            self._jumped = True
            self._asked = self._asked if self._job else -math.inf
        elif jumped:
            self._plan = plan.detached()
            self._jumped = True

    def _keep_clock(self, t: float) -> None:
        """Start the costs' clock at a new target. A stream or a function of time counts as one."""
        schedule, motion = self.reference.schedule, self.reference.motion
        source = id(schedule.function) if schedule else self.task
        goes_on = source in (None, self._source) or (not schedule and motion and motion.sampled)
        if not (goes_on and t >= self._began):
            self._began = t
            self._afresh = True
        self._source = source

    def _coasting(self, t: float, state: Array) -> Course:
        return course_through(t, self._spacing, first_points(state, self._spacing))

    def _follow(self, t: float, setpoint: Setpoint) -> Setpoint:
        """Return the plan at the time ``t``. A deviation keeps the setpoint's finer detail."""
        plan = self._plan
        assert plan
        if plan.settled:
            return setpoint
        state = setpoint.motion + plan.deviation.at(t) if plan.deviation else plan.course.at(t)
        moves = not self._pulled and np.abs(state[1]).max() > SLIDING
        moving = bool(moves or setpoint.moving)
        return Setpoint(state, setpoint.joints, moving=moving, evading=plan.evading)

    def _request(self, estimate: Estimate, setpoint: Setpoint) -> None:
        """Have the worker solve from the newest state, unless there is nothing to decide."""
        t, plan = estimate.t, self._plan
        assert plan
        self._asked = t
        world = passing(self.pipeline.protection.world)
        targets = self._targets()
        unplanned = setpoint.moving and not self._smooth  # Smooth motion keeps to the limits.
        if not (self.costs or world or targets or unplanned or self._trouble):
            condition = self.last.condition
            stuck = self._pulled and condition.rest and condition.epoch == self.goal.epoch
            if plan.settled or stuck:  # Feedback alone will do.
                self._plan = Solved(self._coasting(t, setpoint.motion), None, True)
                self._afresh = True
                self._pulled = False
                return
        request = Request(
            t=t,
            clock=t - self._began,
            start=self._start(estimate, self._follow(t, setpoint).motion),
            setpoint=Setpoint(setpoint.motion.copy(), setpoint.joints, moving=setpoint.moving),
            future=self.reference.future(self._solver.ahead) if setpoint.moving else None,
            targets=targets,
            directions=self.goal.directions,
            last=None if self._afresh else plan.course,
            bodies=self.estimator.bodies.copy(),
            load=estimate.load.copy(),
            gains=self.gains,
            world=world,
        )
        self._wanted = True
        self._jumped = self._afresh = False
        self._job = self.reference.planning.worker.start(self._solver.job(request))

    def _targets(self) -> list[Target]:
        """Return a function's targets over the horizon, unless the reference has its own way."""
        schedule, task = self.reference.schedule, self.task
        if not (schedule and task) or self.goal.timed or self.options.reference != "step":
            return []
        return scheduled_targets(schedule, task.target, self._solver.ahead)

    def _start(self, estimate: Estimate, planned: Array) -> Array:
        """Return the measured state, moved towards the ``planned`` one as far as the tube goes."""
        measured = np.array([estimate.q, estimate.dq, 0 * estimate.q])
        width = _TUBE * self.robot.survey.units + LONGEST_DELAY * np.abs(planned[1])
        excess = (np.abs(planned[0] - estimate.q) / width).max()
        self._pulled = not excess <= 1
        if not np.isfinite(excess):
            return measured
        return measured + (planned - measured) / excess if self._pulled else planned

    def _collect(self, job: Job[Solved], estimate: Estimate) -> None:
        """Take the plan of a solve that has ended in time."""
        self.reference.planning.worker.attend(job, estimate.elapsed)
        if self._wanted and estimate.t > self._asked + _PATIENCE * self._spacing:
            self._give_up("the solver is late")
        if not job.done:
            return
        self._job = None
        if not self._wanted:
            return
        try:
            plan = job.result()
        except Exception as error:  # A cost may be the user's own.
            self._give_up(f"the solve failed: {error}")
            return
        self._plan = plan.detached() if self._jumped else plan
        self._trouble = ""

    def _give_up(self, why: str) -> None:
        """Leave the arm on its last good plan, whatever the setpoint does from now on."""
        assert self._plan
        self._plan = self._plan.detached()._replace(evading=False)
        self._wanted = False
        self._afresh = True
        self._trouble = why

    def _rests_aside(self, followed: Setpoint, setpoint: Setpoint) -> bool:
        """Return whether the costs have brought the plan to rest away from the target."""
        if followed is setpoint or followed.moving or self._pulled or not self.costs:
            return False
        if not self.goal.directions:
            return bool(np.abs(followed.position - setpoint.position).max() > ANGLE_TOLERANCE)
        here, there = (self.robot.tip_pose(each.position) for each in (followed, setpoint))
        columns = slice(4) if self.goal.oriented else slice(3, 4)
        return bool(np.abs(here - there)[:, columns].max() > POSITION_TOLERANCE)

    def _remark(self, followed: Setpoint) -> str:
        """Return the status message for an arm that its law keeps from the target."""
        if not self._trouble:
            return "the costs keep the arm from its target; lower their weights, or move the target"
        moves = np.abs(followed.velocity).max() > SLIDING
        return f"{self._trouble}; {'following the last good plan' if moves else 'holding still'}"
