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

_PHASE = 0.16  # rad that a mode may turn in a step, which leaves margin for a few steps of delay
_IDEAL_PHASE = 0.5  # the same for the ideal arm that leads servos, which has no delay
_FASTEST = 80.0  # rad/s, above which gearboxes resonate, however fast the loop is
_STIFFNESS = 200.0  # N/m for each kilogram of arm: about as stiff as OSC at its default gains
_LEAST_FORCE = 30.0  # N: a light arm may pull as hard as a hand easily resists
_STRETCH = 0.3  # rad, and of the arm's size: past this an error pulls no harder
_FREE_DAMPING = 8.0  # 1/s: an arm that is led by hand moves lightly, and stops when let go
_JOINT_GAIN = 100.0  # 1/s², towards a joint target: the default null damping is then critical


def strongest_pull(robot: Robot, options: ControlOptions) -> float:
    """Return the largest force that the spring exerts, N."""
    return options.max_force or float(max(GRAVITY * robot.bodies["mass"].sum() / 3, _LEAST_FORCE))


class Spring:
    """Any jump in what it would give is eased in, so that the effort never jumps."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions) -> None:
        self._robot, self._options = robot, options
        phase = _PHASE if options.command_interface == EFFORT else _IDEAL_PHASE
        self._fastest = min(phase / dt, _FASTEST)
        size, mass = robot.survey.size, robot.bodies["mass"].sum()
        force = strongest_pull(robot, options)
        self._most = force, 2 * TOOL * force * size, _STRETCH * size
        self._damping, given = of_joints(robot.bodies, "damping"), options.posture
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
        self.forget()

    def set_stiffness(self, given: object) -> None:
        """Take one, two or six numbers, lowered to what the loop can bear; None is the usual."""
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
        """Bear as much more stiffness as the rotors that have been learned allow."""
        rotors = of_joints(bodies, "armature")
        if (np.abs(rotors - self._rotors) > self._noticed).any():
            self._weigh(rotors)
            self._bear()

    def _weigh(self, rotors: Array) -> None:
        """For a force and for a torque, find the inverse of the tip's usual least inertia.

        Rotors are learned one by one, so then a torque's is the most: the kernel softens
        any mode that is still too light.
        """
        self._rotors, learned = rotors.copy(), rotors - of_joints(self._robot.bodies, "armature")
        M = self._inertias + np.diag(learned)
        self._noticed = M.diagonal(0, 1, 2).min(axis=0) / 4
        mobility = self._jacobians @ np.linalg.solve(M, self._jacobians.transpose(0, 2, 1))
        force, torque = (np.linalg.eigvalsh(mobility[:, k : k + 3, k : k + 3]) for k in (0, 3))
        self._lightness = [np.median(force[:, -1]), np.median(torque[:, -1])]
        if learned.any():  # Half the frequency, as what is learned may be too much.
            self._lightness[1] = min(self._lightness[1], 4 * np.median(torque[:, 0]))

    def _bear(self) -> None:
        bearable = self._fastest**2 / np.repeat(self._lightness, 3).clip(1e-12)
        self.stiffness, self._cache = np.minimum(self._wanted, bearable), {}

    def forget(self, effort: Array | None = None) -> None:
        """Begin again: from an effort, or else from holding the arm up."""
        self._last: tuple[Setpoint, Packed, object] | None = None
        self._from, self._offset, self._t = effort, np.zeros(self._robot.n), math.nan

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
        """Return the efforts at a state. ``scale`` is the bandwidth scale."""
        segment, oriented = goal.segment, goal.oriented
        parameters = self._parameters(setpoint.along, oriented or setpoint.rotation is None, scale)
        u, elapsed = self._pull(dynamics, q, dq, setpoint, parameters, scale), t - self._t
        if self._last is None:
            self._offset = (dynamics.bias if self._from is None else self._from) - u
        elif self._last[1] is not parameters or self._last[2] is not segment:
            old = self._last[0]
            if old.moving:
                old = replace(old, motion=old.motion + elapsed * np.eye(3, k=1) @ old.motion)
            self._offset += self._pull(dynamics, q, dq, old, self._last[1], scale) - u
        self._last, self._t = (setpoint, parameters, segment), t
        self._offset = np.nan_to_num(self._offset) * math.exp(
            -(elapsed if elapsed > 0 else 0.0) / LONGEST_DELAY
        )
        return np.asarray(u + self._offset)

    def _parameters(self, along: Array | None, oriented: bool, scale: float) -> Packed:
        direction = (0.0, 0.0, 0.0) if along is None else tuple(along.tolist())
        if (key := (direction, oriented, scale)) not in self._cache:
            stiffness, fastest = self.stiffness * np.repeat([1, oriented], 3), self._fastest * scale
            W, f = np.zeros((7, 6)), np.array(direction)
            W[:6] = np.diag(np.sqrt(stiffness))
            W[:3, :3] = W[:3, :3] @ (np.eye(3) - np.outer(f, f))
            W[6, :3] = fastest / math.sqrt(self._lightness[0] + 1e-12) * f  # only damps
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
        u, wanted = np.empty(len(q)), Wanted(setpoint.motion, setpoint.rotation, *preferred)
        spring_effort(dynamics.terms, parameters, tuple(wanted), q, dq, u)
        # A hand may have been learned as viscous friction, and cancelling that would drive the arm.
        return u - np.maximum(of_joints(dynamics.bodies, "damping") - self._damping, 0.0) * dq
