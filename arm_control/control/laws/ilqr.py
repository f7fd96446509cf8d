"""The iLQR controller, which plans a reach, tracks it, replans, and then holds."""

from dataclasses import replace

import numpy as np

from arm_control.control.gains import slew_limits
from arm_control.control.laws.pd import JointPD
from arm_control.control.laws.policy import PolicyFollower
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import POSITION_TOLERANCE
from arm_control.planning.ilqr.replanner import LATE, Replanner
from arm_control.planning.ilqr.slewed_plan import SlewedPlan
from arm_control.planning.splines import fastest_tip
from arm_control.settings.vocabulary import ControlOptions

# The longest reach, in s. Only a state that cannot be true would need so long.
_LONGEST = 600.0
# The ratio of the peak speed to the mean speed in a reach of least effort.
_PEAK = 3 / 2


class ILQR(JointPD):
    """A controller that arrives at rest ``reach_time`` after it gets a target.

    iLQR plans the reach, and joint PD follows the plan.
    """

    default_integral_gain = 15.0  # 1/s: to be on time, it must learn a load well within a reach
    optimises = swings = True
    needs_every_drive = False

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        options = (options or ControlOptions()).for_drives()
        self._smooth = options.reference == "smooth"  # The reference generator then has the plan.
        super().__init__(robot, dt, options if self._smooth else replace(options, reference="step"))
        self.forget()

    def forget(self) -> None:
        """Drop the plan."""
        self._plan: Replanner | SlewedPlan | None = None
        self._policy = PolicyFollower(self.estimator.bodies, self.dt)
        self._task: object = None
        self._arrival = 0.0  # The time at which the arm is to arrive, in s.
        self._late = ""  # The status message if the arrival had to be put off.

    def planned_path(self) -> Array | None:
        """Return the joint positions that are left of the plan, shape (k, n), or None."""
        return self._plan.policy.x[:, : self.robot.n].copy() if self._plan else None

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return efforts that follow the plan until its time is up, and the setpoint afterwards."""
        if self.task is not self._task:
            self._task = self.task
            self._arrival = t + self.options.reach_time
            self.note = ""
            self._plan = None
        if self._policy.takes(setpoint):
            self._arrival = t
            return self._policy.effort(q, dq, setpoint, self.estimator.loop)
        if self._task is None or setpoint.moving or self._smooth:
            self._arrival = t
        if t > self._arrival - self.dt / 2:
            if self.note and (
                setpoint.moving or abs(setpoint.joints - q).max() < POSITION_TOLERANCE
            ):
                self.note = ""
            self._plan = None
            return super().effort(t, q, dq, setpoint)

        # Inverse kinematics may find a better goal during the first few steps.
        if not self._plan or self._plan.goal is not setpoint.joints:
            self._plan = self._begin(t, q, dq, setpoint.joints)
        plan = self._plan
        self._arrival = plan.arrival
        u = super().effort(t, q, dq, Setpoint(plan.motion(t, q, dq), plan.goal, moving=True))
        self.note = plan.problem or self._late
        return u

    def _begin(self, t: float, q: Array, dq: Array, goal: Array) -> Replanner | SlewedPlan:
        """Start a plan to ``goal``, with a later arrival if the speed limits need one."""
        robot = self.estimator.model()
        options, arrival = self.options, self._arrival
        if options.speed_cap:
            shares = np.linspace(0, 1, 9)
            length = fastest_tip(robot, q + np.outer(shares, goal - q), shares)
            arrival = max(arrival, t + min(_PEAK * length / options.speed_cap, _LONGEST))
        soonest = min(np.abs((goal - q) / robot.speed_limit).max(), _LONGEST)
        if soonest > arrival - t:
            arrival = t + _PEAK * soonest  # An impossible plan would fling the other joints about.
        self._late = f"{LATE}, to keep to the speed limits" if arrival > self._arrival else ""
        reach = (t, q, dq, goal, arrival)
        if (rates := slew_limits(robot, options)) is not None:
            return SlewedPlan(robot, options, rates, *reach)
        return Replanner(robot, self.dt, options, *reach)
