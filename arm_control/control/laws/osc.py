"""Operational space control."""

import numpy as np

from arm_control.control.laws.classic import classic_acceleration
from arm_control.control.laws.osc_kernel import Shaping, TaskSpace, operational_effort
from arm_control.control.laws.pd import JointPD
from arm_control.control.records import Setpoint
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import FLOAT, Array
from arm_control.maths.jit import Packed
from arm_control.maths.orthogonal import gram_schmidt
from arm_control.maths.signatures import conformed
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.settings.vocabulary import AXES, ControlOptions


class OSC(JointPD):
    """Operational space control, which drives the tip straight to a point or a pose.

    Joint targets are left to joint PD. The law itself is in `osc_kernel`, and the textbook forms
    that the ``singularity`` setting can select are in `classic`.
    """

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        self.detours = options is None or options.singularity == "smooth"
        super().__init__(robot, dt, options)
        options = self.options
        self._home = (
            robot.home
            if options.posture is None
            else robot.check_positions(options.posture, "posture")
        )
        self._ddq = np.zeros(robot.n)
        self._wanted: Packed = (None,) * 4  # The last setpoint, as the kernel takes it.
        self._whole_model = options.coriolis and options.damping_compensation == 1
        self._damping = of_joints(self.dynamics.bodies, "damping")  # This view follows adaptation.
        self.retune()

    def retune(self) -> None:
        """Pack the law's constants for the kernel, once for points and once for poses."""
        options, survey = self.options, self.robot.survey
        pose = self.task_space()
        scale = self.estimator.loop.bandwidth_scale
        damping = options.null_damping * scale
        firmer = 1.0  # The factor by which null-space gains rise along with the damping.
        if self.estimator.knows_drives and damping < self.gains.kv:
            # Friction is cancelled at the velocity that a law tends to at the rate kv. With less
            # damping, that would follow the measured velocity, and feed it.
            firmer = self.gains.kv / max(damping, self.gains.kv / 2)
            damping = self.gains.kv
        # A pull towards a posture would make a spring of a direction that was to be free.
        pull = options.posture_gain if len(pose.position) == 3 or options.posture else 0.0
        shaping = Shaping(
            survey.size,
            options.singularity_margin,
            float(options.coriolis),
            damping,
            firmer * pull * scale**2,
            firmer * options.limit_avoidance * scale**2,
            self.estimator.knows_drives,
        )
        n = self.robot.n
        constants = self.gains, shaping, np.empty((10, n + 1)), np.empty((4, n, n))
        # For points and for poses: the directions, and how many the arm's structure can serve.
        split = len(pose.position)
        rank = survey.rank(pose.rows()[:split])
        turns = max(survey.rank(pose.rows()) - rank, 0)
        self._tasks = (
            conformed(TaskSpace(pose.position.copy(), split, (rank, 0), *constants)),
            conformed(TaskSpace(np.vstack(pose), split, (rank, turns), *constants)),
        )

    def task_space(self) -> Directions:
        """Return the directions that ``axes`` and ``task_directions`` select."""
        chosen = [axis in self.options.axes for axis in AXES]
        given = self.options.task_directions
        position = gram_schmidt(np.reshape(given, (-1, 3))) if given else np.eye(3)[chosen[:3]]
        return Directions(position, np.eye(3)[chosen[3:]])

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return efforts that drive the tip to the setpoint, with posture in the null space."""
        directions, options = self.pipeline.reference.goal.directions, self.options
        if setpoint.rotation is None or directions is None:
            self.note = ""
            return super().effort(t, q, dq, setpoint)
        task = self._tasks[len(directions.orientation) > 0]
        if options.singularity != "smooth":
            rows = directions.rows()
            rank = sum(task.ranks)
            ddq = classic_acceleration(self, q, dq, setpoint, rows, rank)
            return self._effort_for(ddq, dq, dq)

        # A subclass may pass its own state or setpoint, in any layout.
        q, dq = np.ascontiguousarray(q, FLOAT), np.ascontiguousarray(dq, FLOAT)
        if not q.ndim == dq.ndim == 1:
            raise ArmControlError("OSC needs the joint positions and velocities as 1-D arrays")
        posture = self._home if setpoint.posture is None else setpoint.posture
        motion, rotation, joints, preferred = self._wanted
        same_pose = setpoint.motion is motion and setpoint.rotation is rotation
        if not (same_pose and setpoint.joints is joints and posture is preferred):
            self._wanted = _packed(setpoint, posture)
        ddq, u = self._ddq, np.empty(len(q))
        mobility = operational_effort(self.dynamics.terms, task, self._wanted, q, dq, ddq, u)
        self.note = "near a singularity" if mobility < options.singularity_margin else ""
        if setpoint.detour:
            ddq += setpoint.detour * (self.gains.kv * (self.approach(q, posture) - dq) - ddq)
        elif self._whole_model:
            return u
        # Known damping is cancelled at the velocity that the law tends to, as in joint PD.
        velocity = dq + ddq / self.gains.kv if self.estimator.knows_drives else dq
        return self._effort_for(ddq, dq, velocity)

    def _effort_for(self, ddq: Array, dq: Array, velocity: Array) -> Array:
        """Return the inverse dynamics that the options ask for, with damping at ``velocity``."""
        terms, options = self.dynamics, self.options
        support = terms.bias - self._damping * dq if options.coriolis else terms.gravity
        return terms.M.dot(ddq) + support + options.damping_compensation * self._damping * velocity


def _packed(setpoint: Setpoint, posture: Array) -> Packed:
    """Return the fields of a `TipSetpoint`. `conformed` would do, but takes too long for a step."""
    motion = np.ascontiguousarray(setpoint.motion, FLOAT)
    rotation = np.ascontiguousarray(setpoint.rotation, FLOAT)
    joints = np.ascontiguousarray(setpoint.joints, FLOAT)
    posture = np.ascontiguousarray(posture, FLOAT)
    if not (motion.ndim == rotation.ndim == 2 and joints.ndim == posture.ndim == 1):
        raise ArmControlError("a setpoint's motion and rotation must be 2-D, and its joints 1-D")
    return motion, rotation, joints, posture
