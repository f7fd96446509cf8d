"""Operational space control."""

import numpy as np

from arm_control.control.laws.classic import classic_acceleration
from arm_control.control.laws.detour import Detour
from arm_control.control.laws.osc_kernel import FAR, Shaping, Task, operational_effort
from arm_control.control.laws.pd import JointPD
from arm_control.control.protection.limits import AT_LIMIT
from arm_control.control.reference.setpoint import Setpoint
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed
from arm_control.maths.orthogonal import gram_schmidt
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions, Search
from arm_control.settings.vocabulary import AXES, ControlOptions

_ARRIVED = 1e-3


class OSC(JointPD):
    """Drives the tip straight to a point or pose. Joint targets are left to joint PD."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        super().__init__(robot, dt, options)
        options = self.options
        self._home = (
            robot.home
            if options.posture is None
            else robot.check_positions(options.posture, "posture")
        )
        self._ddq = np.zeros(robot.n)
        self._whole_model = (
            options.coriolis
            and options.damping_compensation == 1
            and type(self).effort_for is JointPD.effort_for
        )
        """Whether `effort_for` would give the efforts that the kernel does."""
        self._search: Search | None = None
        self.retune()

    def retune(self) -> None:
        """Pack the law's constants."""
        options, survey = self.options, self.robot.survey
        pose, pace = self.task_space(), self.estimator.pace
        damping, firmer = options.null_damping * pace, 1.0
        if self.estimator.knows_drives and damping < self.gains.kv:
            # Friction is cancelled at the velocity that a law tends to at the rate kv. With less
            # damping, that would follow the measured velocity, and feed it.
            damping, firmer = self.gains.kv, self.gains.kv / max(damping, self.gains.kv / 2)
        # A pull towards a posture would make a spring of a direction that was to be free.
        pull = options.posture_gain if len(pose.position) == 3 or options.posture else 0.0
        shaping = Shaping(
            survey.size,
            options.singularity_margin,
            float(options.coriolis),
            damping,
            firmer * pull * pace**2,
            firmer * options.limit_avoidance * pace**2,
        )
        n = self.robot.n
        constants = tuple(self.gains), tuple(shaping), np.empty((10, n + 1)), np.empty((4, n, n))
        # Task directions, and how many of them the arm's structure can serve, for points and poses.
        split, rank = len(pose.position), survey.rank(pose.rows()[: len(pose.position)])
        turns = max(survey.rank(pose.rows()) - rank, 0)
        self._tasks: tuple[Packed, Packed] = (
            tuple(Task(pose.position.copy(), split, (rank, 0), *constants)),
            tuple(Task(np.vstack(pose), split, (rank, turns), *constants)),
        )
        self._choose_task(len(self._search.directions.orientation) if self._search else 0)

    def task_space(self) -> Directions:
        """The directions that ``axes`` and ``task_directions`` select."""
        chosen, given = [axis in self.options.axes for axis in AXES], self.options.task_directions
        position = gram_schmidt(np.reshape(given, (-1, 3))) if given else np.eye(3)[chosen[:3]]
        return Directions(position, np.eye(3)[chosen[3:]])

    def forget(self) -> None:
        """End any detour."""
        self._detour, self._posture = Detour(self.gains.max_speed), self._home
        self._search = None

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Accelerate the tip towards the setpoint, with what is left doing posture."""
        course, detour, options = self.guide.course, self._detour, self.options
        search = course.search if course else None
        if setpoint.rotation is None or search is None:
            self.note = ""
            return super().effort(t, q, dq, setpoint)
        if search is not self._search:
            self._begin(search, setpoint.moving)
        task, short = self._task
        if options.singularity != "smooth":
            rows, rank = search.directions.rows(), sum(Task(*task).ranks)
            return self.effort_for(classic_acceleration(self, q, dq, setpoint, rows, rank), dq)

        ddq, u, margin = self._ddq, np.empty(len(q)), options.singularity_margin
        wanted = setpoint.motion, setpoint.rotation, setpoint.joints, self._posture
        error, mobility = operational_effort(self.dynamics.terms, task, wanted, q, dq, ddq, u)
        self.note = "near a singularity" if mobility < margin else ""
        hindered, at_limit = mobility < FAR * margin or short, self.safety.flags & AT_LIMIT != 0
        if search.done and detour.stalled(t, error, hindered, at_limit):
            search.retry_from(q)
        if detour.share:
            ddq += detour.share * (self._round(q, dq, search, setpoint.moving) - ddq)
        if detour.share or not self._whole_model:
            u = self.effort_for(ddq, dq)
        return self.undamped(u, ddq / self.gains.kv) if self.estimator.knows_drives else u

    def _begin(self, search: Search, moving: bool) -> None:
        """Take up a new target."""
        self._search = search
        self._choose_task(len(search.directions.orientation))
        if not moving:
            self._posture = self._home
            self._detour.begin()

    def _choose_task(self, turns: int) -> None:
        task = self._tasks[turns > 0]
        # With too few joints for a pose, the orientation may need another branch of the solution.
        self._task = task, Task(*task).ranks[1] < turns

    def _round(self, q: Array, dq: Array, search: Search, moving: bool) -> Array:
        """Joint PD to a solution of the target, which then becomes the posture to keep."""
        if self._detour.active:
            self._posture = search.best.q
            if np.abs((self._posture - q) / self.robot.survey.units).max() > _ARRIVED:
                self.note = "the straight line is blocked; going round through joint space"
            elif moving:
                self._detour.begin()
            else:
                self._detour.arrive()
        return self.gains.kv * (self.approach(q, self._posture) - dq)
