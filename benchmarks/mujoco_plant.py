"""A plant that shares no code with ours: MuJoCo, reading the URDF for itself."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any
from xml.etree import ElementTree

import mujoco
import numpy as np

from benchmarks.arms import source

STEP = 0.001


@dataclass(frozen=True)
class Drives:
    """An arm as it really is. Values are one number, or one for each joint."""

    start: Any
    rotor: Any = 0.0
    coulomb: Any = 0.0
    viscous: Any = None
    payload: float = 0.0
    mass_error: float = 0.05
    delay: float = 0.002
    bits: int = 18
    noise: float = 0.001
    differenced: bool = False
    adds_gravity: bool = False

    def but(self, **changes: Any) -> "Drives":
        """A copy with some values changed."""
        return replace(self, **changes)

    def ideal(self) -> "Drives":
        """The arm of the URDF, perfectly measured."""
        return Drives(self.start, mass_error=0.0, delay=0.0, bits=60, noise=0.0)


# Typical figures for the first three. Those of the others are made up, to be unlike them.
GEARED = {
    "franka": Drives(
        [0, -0.6, 0, -2.2, 0, 1.7, 0.8], 0.1, [0.55, 0.87, 0.64, 1.29, 0.84, 0.3, 0.56], 0.1, 0.5
    ),
    "ur5": Drives(
        [0, -1.2, 1.4, -1.7, -1.5, 0], [2] * 3 + [0.2] * 3, [8] * 3 + [2] * 3, [12] * 3 + [2] * 3, 3
    ),
    "so101": Drives([0, -0.3, 0.4, 0.5, 0], 0.028, 0.052, 0.6, 0.05),
    "iiwa": Drives(
        [0, 0.5, 0, -1.4, 0, 0.9, 0],
        [3, 3, 1.3, 1.3, 0.4, 0.15, 0.15],
        [9, 9, 5, 5, 3, 1.5, 1.5],
        4,
        2,
    ),
    "xarm7": Drives(
        [0, -0.3, 0, 1.1, 0, 1.2, 0], [0.6] * 3 + [0.15] * 4, [4] * 2 + [1.5] * 5, None, 1
    ),
    "z1": Drives([0, 1.3, -1.2, 0.2, 0.2, 0], 0.03, [1, 2, 1, 1, 1, 1], None, 0.7),
}


def model_of(name: str, joints: list[str], payload: float, extend: Any = None) -> Any:
    """The URDF without its shapes, with other joints fixed, and with a point mass at the tip."""
    path, tip = source(name)
    urdf = ElementTree.parse(path).getroot()
    for parent in [urdf, *urdf.findall("link")]:
        for child in list(parent):
            if child.tag not in ("link", "joint", "inertial"):
                parent.remove(child)
    for joint in urdf.findall("joint"):
        if joint.get("name") not in joints:
            joint.set("type", "fixed")
    options = '<mujoco><compiler fusestatic="false" balanceinertia="true"/></mujoco>'
    urdf.append(ElementTree.fromstring(options))
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(urdf, "unicode"))
    spec.body(tip).add_body(
        name="payload",
        mass=max(payload, 1e-9),
        inertia=[1e-12] * 3,
        ipos=[0] * 3,
        explicitinertial=True,
    )
    if extend:
        extend(spec)
    model = spec.compile()
    model.opt.timestep, model.opt.noslip_iterations = STEP, 10
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    return model


class MujocoArm:
    """Steps, and measures as the drives' sensors would."""

    def __init__(
        self, name: str, joints: list[str], drives: Drives, seed: int = 0, extend: Any = None
    ):
        self.drives, self._rng = drives, np.random.default_rng(seed)
        self.model = model = model_of(name, joints, drives.payload, extend)
        self._factory = model_of(name, joints, 0.0) if drives.adds_gravity else None
        self._factory_data = self._factory and mujoco.MjData(self._factory)
        self.tip = model.body("payload").id
        factors = 1 + drives.mass_error * self._rng.uniform(-1, 1, model.nbody)
        factors[self.tip] = 1
        model.body_mass[:] *= factors
        model.body_inertia[:] *= factors[:, None]
        model.dof_armature[:], model.dof_frictionloss[:] = drives.rotor, drives.coulomb
        if drives.viscous is not None:
            model.dof_damping[:] = drives.viscous
        self.data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self.data)
        self.data.qpos[:] = drives.start
        mujoco.mj_forward(model, self.data)
        self.t, self._seen, self._last = 0.0, deque[Any](), None

    def carry(self, payload: float) -> None:
        """Pick a mass up, or put it down."""
        self.model.body_mass[self.tip] = payload
        mujoco.mj_setConst(self.model, mujoco.MjData(self.model))

    def measure(self, dt: float) -> tuple[Any, Any]:
        """Late, in steps, and noisy or differenced."""
        drives, step = self.drives, 2 * np.pi / 2**self.drives.bits
        self._seen.append((self.data.qpos.copy(), self.data.qvel.copy()))
        while len(self._seen) > round(drives.delay / dt) + 1:
            self._seen.popleft()
        q, dq = np.rint(self._seen[0][0] / step) * step, self._seen[0][1]
        if drives.differenced:
            dq, self._last = (q - (q if self._last is None else self._last)) / dt, q
            return q, dq
        return q, dq + drives.noise * self._rng.standard_normal(len(q))

    def step(self, u: Any, dt: float) -> None:
        """Apply efforts for ``dt``."""
        self.data.qfrc_applied[:] = u
        if self._factory:
            self._factory_data.qpos[:] = self.data.qpos
            mujoco.mj_forward(self._factory, self._factory_data)
            self.data.qfrc_applied[:] += self._factory_data.qfrc_bias
        mujoco.mj_step(self.model, self.data, round(dt / STEP))
        self.t += dt

    def run(self, controller: Any, duration: float, each: Callable[..., Any] | None = None) -> Any:
        """Close the loop. ``each(t)`` runs before every step, and what it returns is kept."""
        rows, notes = [], []
        for _ in range(round(duration / controller.dt)):
            notes.append(each(self.t) if each else None)
            u = controller.step(self.t, *(seen := self.measure(controller.dt)))
            rows.append((self.data.qpos.copy(), self.data.qvel.copy(), u, *seen))
            self.step(u, controller.dt)
        q, dq, u, seen_q, seen_dq = np.array(rows).transpose(1, 0, 2)
        return SimpleNamespace(
            q=q, dq=dq, u=u, seen_q=seen_q, seen_dq=seen_dq, notes=notes, status=controller.status
        )
