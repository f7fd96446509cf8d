"""Drives that close their own loop, and a wrist sensor, on MuJoCo. They share no code with ours."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import mujoco
import numpy as np

from benchmarks.hard_plant import GEARED, Gearing, HardArm


@dataclass(frozen=True)
class Servos:
    """A drive's own loop. Its gains follow from each joint's inertia at the start."""

    interface: str = "position"
    rate: float = 500.0
    delay: float = 0.02
    """Before a command takes effect, s."""
    frequency: float = 150.0
    """Of the loop, rad/s. It is critically damped."""
    integral: float = 3.0
    """The corner of its integrator, rad/s. With none, the arm sags."""
    bits: int = 18
    velocities: bool = True
    """Whether they are measured."""
    gearing: Gearing = GEARED

    def but(self, **changes: Any) -> "Servos":
        """A copy with some values changed."""
        return replace(self, **changes)


INDUSTRIAL = Servos()
VELOCITY = Servos("velocity", 250, 0.012, 80.0, 0.0)
MIT = Servos("mit", 200, 0.005, 25.0, 0.0, 14)
HOBBY = Servos("position", 50, 0.08, 22.0, 0.0, 12, False, Gearing(0.003, 0.005))
EFFORT = Servos("effort", delay=0.0)


_IN_POSITION = 2e-4  # rad, within which a drive's integrator rests, lest it hunt in the friction


class ServoArm(HardArm):
    """`HardArm` behind such drives. With a ``tool``, kg, it has a sensor just behind that."""

    def __init__(
        self, name: str, servos: Servos, seed: int = 0, start: Any = None, tool: float | None = None
    ) -> None:
        self.servos, self.tool, self.powered = servos, tool, True
        super().__init__(name, servos.gearing, seed, start)
        self.carry(tool or 0.0)
        model, data = self.model, self.data
        mujoco.mj_forward(model, data)
        inertia, w = np.zeros((model.nv, model.nv)), servos.frequency
        for row, unit in zip(inertia, np.eye(model.nv), strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        inertia = inertia.diagonal()
        self._kp, self._kv = w * w * inertia, 2 * w * inertia
        self._bias = self._rng.uniform(-1, 1, 6) * np.repeat([8, 0.5], 3)
        self._sum, self._damping = (
            data.qfrc_bias.copy() * bool(servos.integral),
            model.dof_damping.copy(),
        )
        self._sent: deque[Any] = deque()
        self._command, self._aim, self._moved = None, self.q, (-1.0, np.zeros(3))
        if not servos.integral and servos.interface != "mit":  # It has sagged already.
            self._aim = self.q + data.qfrc_bias / self._kp

    def set_stiffness(self, stiffness: float) -> None:
        """Make the table a spring of so many N/m, whatever the arm's inertia."""
        model, hardness = self.model, 0.001  # Any harder, and it would have an inertia of its own.
        k = stiffness * (1 - hardness) * model.body_invweight0[self._tip, 0]
        model.geom_solimp[:, :2], model.geom_solref[:] = hardness, (-k, -k * 0.001 * hardness)

    def measure(self) -> tuple[Any, Any, Any]:
        """The positions, and the velocities and the sensor's reading if there are any."""
        servos, (q, dq) = self.servos, super().measure()
        step = 2 * np.pi / 2**servos.bits
        q = np.rint((q if servos.interface == "effort" else self.q) / step) * step
        return q, dq if servos.velocities else None, None if self.tool is None else self._reading()

    def step(self, u: Any, dt: float, exact: Any = 0.0) -> None:
        """Send a command, and run the drives for ``dt``."""
        if self.servos.interface == "effort":
            return super().step(u, dt, exact)
        self._sent.append((self.data.time + self.servos.delay - 1e-9, u))
        steps, ends, forces = max(round(dt / 0.001), 1), self.t + dt, []
        self.model.opt.timestep = dt / steps
        for _ in range(steps):
            while self._sent and self._sent[0][0] <= self.data.time:
                self._command, self._due = (
                    self._sent.popleft()[1],
                    self.data.time + dt,
                )  # to interpolate
            effort, damping = self._effort(dt / steps)
            super().step(effort, dt / steps, damping)
            forces.append(self.force)
        self.t, self.force = ends, np.mean(forces)

    def run(
        self, controller: Any, seconds: float, each: Callable[[float], Any] | None = None
    ) -> Any:
        """`HardArm.run`, with what the controller says that it ``felt``."""
        felt = []

        def watch(t: float) -> None:
            each and each(t)
            self.tool is not None and felt.append(controller.external_wrench)

        return SimpleNamespace(**vars(super().run(controller, seconds, watch)), felt=np.array(felt))

    def _effort(self, h: float) -> Any:
        """A PID loop's effort, and the part of it that MuJoCo applies itself, implicitly."""
        servos, command, q, speed, extra = self.servos, self._command, self.data.qpos, 0.0, 0.0
        if not self.powered:  # The brakes are on.
            self.model.dof_damping[:], self._aim = 1e9, self.q
            return 0 * q, self.data.qfrc_bias.copy()
        if command is None:
            extra = self.data.qfrc_bias * (servos.interface == "mit")
        elif servos.interface == "mit":
            self._aim, speed, extra = command
        elif servos.interface == "position":
            self._aim = self._aim + (command - self._aim) * h / max(self._due - self.data.time, h)
        else:  # A PI loop on the velocity, which does not wind up.
            self._aim, speed = q + np.clip(self._aim + h * command - q, -0.03, 0.03), command
        limit, pull = self.robot.effort_limit, self._kp * (self._aim - q)
        outside = np.abs(self._aim - q) > _IN_POSITION
        self._sum = np.clip(self._sum + servos.integral * h * pull * outside, -limit, limit)
        damping = self._kv * self.data.qvel
        self.model.dof_damping[:] = self._damping + self._kv
        effort = pull + self._sum + extra + self._kv * speed - damping
        return np.clip(effort, -limit, limit), damping

    def _reading(self) -> Any:
        """What acts on the tool, its weight and its inertia too, with bias and noise."""
        model, data, wrench = self.model, self.data, np.zeros(6)
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_BODY, self._tip, wrench, 0)
        (then, before), self._moved = self._moved, (data.time, wrench[3:].copy())
        force = self.push + self.tool * (
            model.opt.gravity - (wrench[3:] - before) / max(data.time - then, 1e-9)
        )
        torque = np.cross(data.xipos[self._tip] - self.tip, force)
        if data.ncon:
            mujoco.mj_contactForce(model, data, 0, wrench)
            touch = wrench[:3] @ data.contact.frame[0].reshape(3, 3)
            touch *= np.sign(touch[2])
            force, torque = force + touch, torque + np.cross(data.contact.pos[0] - self.tip, touch)
        reading = (np.array([force, torque]) @ data.xmat[self._tip].reshape(3, 3)).ravel()
        return reading + self._bias + self._rng.standard_normal(6) * np.repeat([0.2, 0.01], 3)

    def _extend(self, spec: Any) -> None:
        super()._extend(spec)
        spec.body("payload").ipos = [0.01, 0.0, 0.05] if self.tool else [0, 0, 0]
