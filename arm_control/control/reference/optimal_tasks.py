"""The tasks that a `Plan` stands for, and that a target does on an arm with passive joints."""

import numpy as np

from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.rollout import begin_plan, trackable
from arm_control.control.reference.motions.swing import Swing
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import REPEAT_TIME, Follow, FollowLines, GoTo
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR
from arm_control.planning.balance import balanced_posture
from arm_control.planning.ilqr.plan import Plan
from arm_control.settings.kinds import POSITIVE

# A plan's efforts may be off by this share, as after a calibration, and its gains still suit.
_OTHER_ROBOT = 5 * MODEL_ERROR
# This many of a plan's steps are compared with the model, which fits in a control step.
_COMPARED = 30


class RunPlan(Task):
    """The task of following a plan by its efforts and gains."""

    target: Plan

    def __init__(self, target: Plan) -> None:
        self.target = target
        self._tracked: Plan | None = None

    def prepare(self, robot: Robot) -> Plan:
        """Return the plan as a checked task will track it. The first call may be slow."""
        self._tracked = self._tracked or trackable(self.target, robot)
        return self._tracked

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse a plan that is malformed, is for other joints, or ends outside the limits."""
        plan, n = self.target, robot.n
        steps, joints = as_array(plan.u, "the plan's u", None, None).shape
        if joints != n or not steps:
            raise ArmControlError(
                f"the plan has {steps} steps of {joints} joints; the robot has {n}"
            )
        POSITIVE.check("the plan's dt", plan.dt)
        as_array(plan.q, "the plan's q", steps + 1, n)
        as_array(plan.dq, "the plan's dq", steps + 1, n)
        as_array(plan.K, "the plan's K", steps, n, 2 * n)
        robot.check_positions(plan.q[-1], "the plan's end", q)

    def repeats(self, other: Task, gap: float) -> bool:
        """Return whether the same plan has come again within `REPEAT_TIME`."""
        return self.target is other.target and not gap > REPEAT_TIME

    def begin(self, start: StartState) -> Motion:
        """Return the plan's motion, or a stop if the arm is not at the plan's start."""
        return begin_plan(self.prepare(start.robot), start)


class SwingTo(GoTo):
    """The task of swinging an arm with passive joints to a target, and balancing it there."""

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse joint positions at which the arm cannot stand still."""
        if self.target.joints is not None:
            balanced_posture(robot, self.target, robot.home if q is None else q)

    def begin(self, start: StartState) -> Motion:
        """Return the motion that plans and follows the swing."""
        return Swing(self.target, start)


def for_passive_joints(task: Task, robot: Robot, swings: bool) -> Task:
    """Return the task as an arm with passive joints can do it.

    Args:
        task: The task that was asked for.
        robot: The robot, which has passive joints.
        swings: Whether the law follows planned swings. If not, it gets a target as it is.

    Raises:
        ArmControlError: The task prescribes a path, a velocity or a force.
    """
    goes = isinstance(task, GoTo)
    target = task.target
    moves = goes and any(np.any(getattr(target, name)) for name in ("velocity", "acceleration"))
    if moves or task.touches or isinstance(task, Follow | FollowLines):
        raise ArmControlError(
            f"with {' and '.join(map(repr, robot.passive_names))} passive, the arm cannot follow a "
            "path or a moving target, or press; give it a target at rest, or a Plan from plan_reach"
        )
    return SwingTo(task.target) if swings and type(task) is GoTo else task


def require_same_dynamics(plan: Plan, robot: Robot) -> None:
    """Refuse a plan whose efforts would not give its motion on this robot."""
    for i in np.flatnonzero(robot.passive & plan.u.any(axis=0))[:1]:
        raise ArmControlError(
            f"the plan drives joint {robot.joint_names[i]!r}, which is passive on this robot"
        )
    terms = Dynamics(robot.bodies_for(plan.dt))
    errors, sizes = np.zeros((2, robot.n))
    for k in range(0, len(plan.u), len(plan.u) // _COMPARED + 1):
        ddq = (plan.dq[k + 1] - plan.dq[k]) / plan.dt
        terms.update(robot.check(plan.q[k]), robot.check(plan.dq[k]))
        errors = np.maximum(errors, np.abs(terms.M @ ddq + terms.bias - plan.u[k]))
        sizes = np.maximum(sizes, np.abs(terms.M) @ np.abs(ddq) + np.abs(terms.bias))
    excess = errors / (_OTHER_ROBOT * sizes + 1e-6 * robot.strength)
    if excess.max() > 1:
        i = excess.argmax()
        raise ArmControlError(
            f"the plan is for another robot: its effort for joint {robot.joint_names[i]!r} is off "
            f"by {errors[i]:.3g}; plan with this robot, with its tool and calibration"
        )
