"""A harder plant on MuJoCo: real contact geoms, and drives with the faults of real ones."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import mujoco
import numpy as np

from benchmarks.arms import arm
from benchmarks.mujoco_plant import model_of

BALL = 0.01
"""The radius of the ball on the tip, m."""
STARTS = {
    **dict.fromkeys(("ur10", "ur5", "ur3"), (0, -1.2, 1.4, -1.77, -1.571, 0)),
    "kinova": (0, 3.0, 1.4, 0, 4.5, 0),
    "franka": (0, -0.3, 0, -2.1, 0, 1.8, 0.8),
    "iiwa": (0, 0.5, 0, -1.4, 0, 0.9, 0),
    "xarm7": (0, -0.3, 0, 1.1, 0, 1.2, 0),
    "z1": (0, 1.3, -1.2, 0.2, 0.2, 0),
    "three_link": (0.6, -1.2, -0.9),
}


@dataclass(frozen=True)
class Gearing:
    """What the drives are like. The first two are shares of each drive's strength, in SI units."""

    rotor: float = 0.0
    friction: float = 0.0
    """Coulomb, and viscous."""
    breakaway: float = 1.0
    """The friction at rest, over that in motion."""
    load_friction: float = 0.0
    """The share of the effort that is lost as more friction."""
    motor_error: float = 0.0
    """The most by which a motor's constant is off."""
    elastic: str = ""
    """With an elastic gearbox, which side the encoder is on: motor or link."""


IDEAL, GEARED = Gearing(), Gearing(0.006, 0.02)
HARD = Gearing(0.006, 0.02, 1.4, 0.05, 0.15)
_STIFFNESS = 100.0  # N·m/rad for each N·m of strength, as in harmonic drives
_AWAY = 100.0  # m down, where the table is kept
_STRIBECK = 0.02  # rad/s within which friction falls from its break-away value


class HardArm:
    """An arm with 2 ms of delay, 18-bit encoders, a ball on its tip and a movable table."""

    def __init__(self, name: str, gearing: Gearing = IDEAL, seed: int = 0, start: Any = None):
        self.robot, self.gearing, self._rng = arm(name), gearing, np.random.default_rng(seed)
        n = self.n = self.robot.n
        self.model = model = model_of(name, self.robot.joint_names, 0.0, self._extend)
        model.opt.timestep, self._tip = 0.0005, model.body("payload").id
        model.opt.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
        self._motors = slice(n, 2 * n) if gearing.elastic else slice(n)
        self._seen = slice(n) if gearing.elastic == "link" else self._motors
        scale, units = self.robot.strength, self.robot.survey.units
        model.dof_frictionloss[:], self._coulomb = 0.0, gearing.friction * scale
        if gearing.rotor:
            model.dof_armature[:n] = 0.1 * gearing.rotor * scale / units  # the gearbox's output
            model.dof_armature[self._motors] = gearing.rotor * scale / units
            model.dof_damping[self._motors] += gearing.friction * scale / units
        self._constants = 1 + gearing.motor_error * self._rng.uniform(-1, 1, n)
        self.data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self.data)
        start = STARTS.get(name, self.robot.home) if start is None else start
        self.data.qpos[:n] = self.data.qpos[self._motors] = start
        if gearing.elastic:  # wound up by the arm's weight
            self.data.qpos[n:] += self.robot.gravity(start) * units / (_STIFFNESS * scale)
        mujoco.mj_forward(model, self.data)
        self.t, self.push, self.force, self._late = 0.0, np.zeros(3), 0.0, self._read()

    @property
    def q(self) -> Any:
        """The links' true positions."""
        return self.data.qpos[: self.n].copy()

    @property
    def dq(self) -> Any:
        """Their true velocities."""
        return self.data.qvel[: self.n].copy()

    @property
    def tip(self) -> Any:
        """Where the tip truly is."""
        return self.data.xpos[self._tip].copy()

    @property
    def pose(self) -> Any:
        """The tip's true pose, as a matrix."""
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = self.data.xmat[self._tip].reshape(3, 3), self.tip
        return pose

    def place_table(self, gap: float | None, shift: Any = (0, 0, 0)) -> None:
        """Put the table's top, 1 m square, so far under the ball; with None, take it away."""
        depth = _AWAY if gap is None else BALL + gap + 0.05
        self.data.mocap_pos[0] = self.tip - [0, 0, depth] + shift

    def carry(self, payload: float) -> None:
        """Pick a mass up, or put it down."""
        self.model.body_mass[self._tip] = max(payload, 1e-9)
        mujoco.mj_setConst(self.model, mujoco.MjData(self.model))

    def hand(self, place: Any, stiffness: float = 300.0) -> None:
        """Pull the tip towards a place, as a soft hand would, until ``push`` is set again."""
        self.push = stiffness * (place - self.tip)

    def measure(self) -> tuple[Any, Any]:
        """The state of one step ago."""
        seen, self._late = self._late, self._read()
        return seen

    def step(self, u: Any, dt: float, exact: Any = 0.0) -> None:
        """Apply efforts for ``dt``, and ``exact`` ones that pass through no motor or gearbox.

        ``force`` is then the table's mean, N.
        """
        gearing, model, data = self.gearing, self.model, self.data
        stuck = np.exp(-((data.qvel[self._motors] / _STRIBECK) ** 2))
        friction = self._coulomb + gearing.load_friction * np.abs(u)
        model.dof_frictionloss[self._motors] = friction * (1 + (gearing.breakaway - 1) * stuck)
        data.qfrc_applied[self._motors], data.xfrc_applied[self._tip, :3] = (
            u * self._constants + exact,
            self.push,
        )
        steps, wrench, self.force = round(dt / model.opt.timestep), np.zeros(6), 0.0
        if data.mocap_pos[0, 2] < -_AWAY / 2:
            mujoco.mj_step(model, data, steps)
        else:
            for _ in range(steps):
                mujoco.mj_step(model, data)
                if data.ncon:
                    mujoco.mj_contactForce(model, data, 0, wrench)
                    self.force += wrench[0] / steps
        self.t += dt

    def run(
        self, controller: Any, seconds: float, each: Callable[[float], Any] | None = None
    ) -> Any:
        """Close the loop. ``each(t)`` runs before every step, with the time since the call."""
        rows, began = [], self.t
        for _ in range(round(seconds / controller.dt)):
            each and each(self.t - began)
            self.step(u := controller.step(self.t, *self.measure()), controller.dt)
            rows.append((self.q, self.dq, u, self.tip, self.force))
        q, dq, u, tip, force = map(np.array, zip(*rows, strict=True))
        speed = np.linalg.norm(np.diff(tip, axis=0, prepend=tip[:1]), axis=1) / controller.dt
        return SimpleNamespace(
            q=q, dq=dq, u=u, tip=tip, force=force, speed=speed, status=controller.status
        )

    def calibrated(self) -> Any:
        """The robot, with the rotors and the sliding friction that the plant has."""
        bodies, n = self.robot.bodies.copy(), self.n
        bodies["armature"][:n], bodies["friction"][:n] = (
            self.model.dof_armature[self._motors],
            self._coulomb,
        )
        bodies["damping"][:n] = self.model.dof_damping[self._motors]
        return self.robot.calibrated(bodies)

    def _read(self) -> tuple[Any, Any]:
        step, noise = 2 * np.pi / 2**18, 0.001 * bool(self.gearing.rotor)
        q = np.rint(self.data.qpos[self._seen] / step) * step
        return q, self.data.qvel[self._seen] + noise * self._rng.standard_normal(self.n)

    def _extend(self, spec: Any) -> None:
        touch = {"friction": [0.2, 0, 0], "solref": [0.004, 1.0], "density": 0.0}
        spec.body("payload").add_geom(type=mujoco.mjtGeom.mjGEOM_SPHERE, size=[BALL, 0, 0], **touch)
        table = spec.worldbody.add_body(name="table", mocap=True, pos=[0, 0, -_AWAY])
        table.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, size=[0.5, 0.5, 0.05], **touch)
        names, stiffness = (
            self.robot.joint_names,
            _STIFFNESS * self.robot.strength / self.robot.survey.units,
        )
        for name, k in zip(names, stiffness, strict=True) if self.gearing.elastic else ():
            motor = spec.worldbody.add_body(mass=1e-6, inertia=[1e-9] * 3, explicitinertial=True)
            motor.add_joint(name=f"motor of {name}")
            gearbox = spec.add_tendon(stiffness=k, damping=k * 0.002, springlength=[0, 0])
            gearbox.wrap_joint(name, 1.0), gearbox.wrap_joint(f"motor of {name}", -1.0)
