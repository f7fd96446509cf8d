"""A spring and damper at the tip: the impedance controller's law, and that of every press."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.laws.spring_kernel import ImpedanceParameters, Wanted, spring_effort
from arm_control.control.records import Goal, Setpoint
from arm_control.control.reference.motions.motion import at_tip
from arm_control.errors import warn
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, TOOL
from arm_control.settings.vocabulary import EFFORT, STIFFNESS, ControlOptions

# The phase, in rad, that a mode may turn in a step. It leaves margin for a few steps of delay.
_PHASE = 0.16
# The same phase for the ideal arm that leads servos, which has no delay.
_IDEAL_PHASE = 0.5
# Above this frequency, in rad/s, gearboxes resonate however fast the loop is.
_FASTEST = 80.0
# The default stiffness, in N/m per kilogram of arm, is about that of OSC at its default gains.
_STIFFNESS = 200.0
# A light arm may still pull with this force, in N, which a hand easily resists.
_LEAST_FORCE = 30.0
# An error pulls no harder past this size, in rad or as a fraction of the arm's size.
_STRETCH = 0.3
# With this damping, in 1/s, an arm that is led by hand moves lightly and stops when let go.
_FREE_DAMPING = 8.0
# The gain towards a joint target, in 1/s², for which the default null damping is critical.
_JOINT_GAIN = 100.0


def strongest_pull(robot: Robot, options: ControlOptions) -> float:
    """Return the spring's largest force, in N.

    The force is ``max_force`` if that is set, or else a third of the arm's weight and at least 30
    N.
    """
    return options.max_force or float(max(GRAVITY * robot.bodies["mass"].sum() / 3, _LEAST_FORCE))


class Spring:
    """A Cartesian spring and damper at the tip, with a posture in the null space.

    When the setpoint or the parameters jump, the change of effort is eased in, so that the effort
    itself never jumps.

    Args:
        robot: The model of the arm.
        dt: The control period, in s, which bounds the stiffness.
        options: The controller's settings.
    """

    def __init__(self, robot: Robot, dt: float, options: ControlOptions) -> None:
        self._robot, self._options = robot, options
        phase = _PHASE if options.command_interface == EFFORT else _IDEAL_PHASE
        self._fastest = min(phase / dt, _FASTEST)
        size = robot.survey.size
        mass = robot.bodies["mass"].sum()
        force = strongest_pull(robot, options)
        self._most = force, 2 * TOOL * force * size, _STRETCH * size
        self._damping = of_joints(robot.bodies, "damping")
        given = options.posture
        self._posture = None if given is None else robot.check_positions(given, "posture")
        poses = robot.home, *robot.survey.q[::16]
        self._jacobians = np.array([robot.jacobian(q) for q in poses])
        self._inertias = np.array([robot.mass_matrix(q) for q in poses])
        self._weigh(of_joints(robot.bodies, "armature"))
        self._usual = _STIFFNESS * mass * np.repeat([1, (TOOL * size) ** 2], 3)
        if options.command_interface != EFFORT:  # A small arm's rotors outweigh its links.
            self._usual = np.maximum(
                self._usual, options.kp / np.repeat(self._lightness, 3).clip(1e-6)
            )
        self._cache: dict[Packed, Packed] = {}
        self.set_stiffness(options.stiffness)
        self.restart()

    def set_stiffness(self, given: object) -> None:
        """Set the stiffness, lowering it with a warning if the loop cannot bear it.

        Args:
            given: One linear stiffness in N/m, that and an angular one in N·m/rad, or six values in
                root axes. None selects the default for this arm.

        Raises:
            ArmControlError: If the values are invalid.
        """
        wanted = self._usual
        if given is not None:
            values = STIFFNESS.check("stiffness", given)
            if len(values) == 1:  # The turning stiffness is then in the usual proportion.
                values = values[0], values[0] * self._usual[3] / self._usual[0]
            wanted = np.repeat(values, 6 // len(values))
        self._wanted = wanted
        self._bear()
        if given is not None and (self.stiffness < wanted).any():
            used = ", ".join(f"{float(f'{value:.3g}'):g}" for value in self.stiffness)
            warn(f"the stiffness is too high for this arm at this rate; using [{used}]")

    def follow(self, bodies: Records) -> None:
        """Update the stiffness limit for the rotor inertias learned in ``bodies``."""
        rotors = of_joints(bodies, "armature")
        if (np.abs(rotors - self._rotors) > self._noticed).any():
            self._weigh(rotors)
            self._bear()

    def _weigh(self, rotors: Array) -> None:
        """Find the inverse of the tip's typical least inertia, for a force and for a torque.

        Rotor inertias are learned one by one, so once any is learned, the figure for a torque comes
        from the greatest inertia. The kernel softens any mode that is still too light.
        """
        self._rotors = rotors.copy()
        learned = rotors - of_joints(self._robot.bodies, "armature")
        M = self._inertias + np.diag(learned)
        self._noticed = M.diagonal(0, 1, 2).min(axis=0) / 4
        mobility = self._jacobians @ np.linalg.solve(M, self._jacobians.transpose(0, 2, 1))
        force, torque = (np.linalg.eigvalsh(mobility[:, k : k + 3, k : k + 3]) for k in (0, 3))
        self._lightness = [np.median(force[:, -1]), np.median(torque[:, -1])]
        if learned.any():  # Half the frequency, as what is learned may be too much.
            self._lightness[1] = min(self._lightness[1], 4 * np.median(torque[:, 0]))

    def _bear(self) -> None:
        """Set the stiffness to the wanted one, or to the most that the loop keeps stable."""
        bearable = self._fastest**2 / np.repeat(self._lightness, 3).clip(1e-12)
        self.stiffness = np.minimum(self._wanted, bearable)
        self._cache = {}

    def restart(self, effort: Array | None = None) -> None:
        """Start afresh, easing in from ``effort``, or else from the effort that holds the arm."""
        self._last: tuple[Setpoint, Packed, object] | None = None
        self._from = effort
        self._offset = np.zeros(self._robot.n)  # The decaying effort that hides a jump.
        self._t = math.nan

    def effort(
        self,
        dynamics: Dynamics,
        t: float,
        q: Array,
        dq: Array,
        setpoint: Setpoint,
        goal: Goal,
        scale: float,
    ) -> Array:
        """Return the spring's joint efforts, in N·m or N, shape (n,).

        Args:
            dynamics: The model's terms at this state.
            t: The time, in s.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            setpoint: The spring's anchor, in joint space or in task space.
            goal: The reference's goal, which tells when the setpoint has jumped.
            scale: The bandwidth scale, at most 1.
        """
        segment, oriented = goal.segment, goal.oriented
        parameters = self._parameters(setpoint.along, oriented or setpoint.rotation is None, scale)
        u = self._pull(dynamics, q, dq, setpoint, parameters, scale)
        elapsed = t - self._t
        if self._last is None:
            self._offset = (dynamics.bias if self._from is None else self._from) - u
        elif self._last[1] is not parameters or self._last[2] is not segment:
            old = self._last[0]
            if old.moving:
                old = replace(old, motion=old.motion + elapsed * np.eye(3, k=1) @ old.motion)
            self._offset += self._pull(dynamics, q, dq, old, self._last[1], scale) - u
        self._last = (setpoint, parameters, segment)
        self._t = t
        decay = math.exp(-(elapsed if elapsed > 0 else 0.0) / LONGEST_DELAY)
        self._offset = np.nan_to_num(self._offset) * decay
        return np.asarray(u + self._offset)

    def _parameters(self, along: Array | None, oriented: bool, scale: float) -> Packed:
        """Return the kernel's parameters, with no stiffness ``along`` a press. They are cached."""
        direction = (0.0, 0.0, 0.0) if along is None else tuple(along.tolist())
        key = (direction, oriented, scale)
        if key not in self._cache:
            stiffness = self.stiffness * np.repeat([1, oriented], 3)
            fastest = self._fastest * scale
            W = np.zeros((7, 6))
            f = np.array(direction)
            W[:6] = np.diag(np.sqrt(stiffness))
            W[:3, :3] = W[:3, :3] @ (np.eye(3) - np.outer(f, f))
            W[6, :3] = fastest / math.sqrt(self._lightness[0] + 1e-12) * f  # This row only damps.
            parameters = ImpedanceParameters(
                W, stiffness, direction, self._options.damping_ratio, fastest, self._most
            )
            self._cache = {key: tuple(parameters)}
        return self._cache[key]

    def _pull(
        self,
        dynamics: Dynamics,
        q: Array,
        dq: Array,
        setpoint: Setpoint,
        parameters: Packed,
        scale: float,
    ) -> Array:
        """Return the efforts of the spring, the damper and the null-space terms, before easing."""
        robot, options = self._robot, self._options
        held = ImpedanceParameters(*parameters).stiffness[:3].all()
        damping = options.null_damping * scale if held else min(options.null_damping, _FREE_DAMPING)
        if setpoint.rotation is None:  # The spring ties the tip to where those joints would put it.
            position, velocity, acceleration = setpoint.motion
            pull = _JOINT_GAIN * scale**2 * (position - q).clip(-_STRETCH, _STRETCH)
            null = held * (acceleration + damping * velocity + pull) - damping * dq
            preferred = null, np.zeros(len(q)), 0.0
            setpoint = at_tip(robot, setpoint)
        else:
            away = (setpoint.joints if self._posture is None else self._posture) - q
            away -= math.tau * np.rint(away / math.tau) * robot.continuous
            drawn = held and setpoint.wrench is None  # Through a contact, it would alter the force.
            pull = drawn * options.posture_gain * scale**2 * away.clip(-_STRETCH, _STRETCH)
            preferred = -damping * dq, pull, float(drawn) * options.limit_avoidance * scale**2
        assert setpoint.rotation is not None
        u = np.empty(len(q))
        wanted = Wanted(setpoint.motion, setpoint.rotation, *preferred)
        spring_effort(dynamics.terms, parameters, tuple(wanted), q, dq, u)
        # A hand may have been learned as viscous friction, and cancelling that would drive the arm.
        return u - np.maximum(of_joints(dynamics.bodies, "damping") - self._damping, 0.0) * dq
