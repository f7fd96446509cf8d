"""The robot: an immutable chain with names, limits, kinematics and dynamics."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array, Records, as_array, frozen
from arm_control.model.chain import (
    Payload,
    add_mass,
    build_bodies,
    driven_joints,
    following,
    held_position,
)
from arm_control.model.description import MOVABLE, Description
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.home import choose_home
from arm_control.model.kinematics import FRAME, locate
from arm_control.model.survey import Survey

HAIR = 0.01
"""How far past a limit, in radians or as a share of the arm's size, a device's value may be."""
_STIFFEST = 1.5  # An explicit step diverges once damping * dt / inertia passes 2.
_STRONG = 150.0  # N·m. Only an arm whose own weight takes more is believed to have more.


class MasslessError(ArmControlError):
    """A chain can move without moving any mass."""


class Robot:
    """A fixed-base chain from the root link to the tip. Make one with `load_robot`.

    Units are SI, and poses are in the root link. Every method returns new arrays and may be
    called from any thread.
    """

    def __init__(
        self,
        description: Description,
        tip: str | None = None,
        shapes: Callable[["Robot"], Any] | None = None,
    ) -> None:
        self._make_shapes, self._shapes = shapes, list[Any]()
        self.has_shapes = bool(shapes) and any(
            link.collisions for link in description.links.values()
        )
        """Whether the URDF has collision shapes."""
        self.description = description
        self.name, self.root = description.name, description.root
        self.tip = description.choose_tip(tip)
        self.chain = tuple(description.chain(self.tip))
        """The movable joints from root to tip, those that mimic others among them."""
        self.joints = tuple(driven_joints(description, list(self.chain)))
        self.n = len(self.joints)
        """The number of driven joints from root to tip."""
        names, held, followers = self.joint_names, {}, {}
        for joint in description.joints:
            if joint.kind in MOVABLE and joint.name not in names:
                leader, multiplier, offset = following(description, joint)
                if leader.name in names:
                    followers[joint.name] = names.index(leader.name), multiplier, offset
                else:
                    held[joint.name] = held_position(description, joint)
        self.held_joints = MappingProxyType(held)
        """The movable joints off the chain, and where they stay."""
        self.mimic_joints = MappingProxyType(followers)
        """For each joint that follows a driven one: its index, a multiplier and an offset."""
        self._stepped: dict[float, Records] = {}
        self._as_read: Robot | None = None
        bodies, self.mounts = build_bodies(description, list(self.chain), self.tip)
        self._adopt(bodies)
        self.survey = Survey(self._limit("lower"), self._limit("upper"), bodies, self._tip_at)
        """The workspace, sampled."""
        bodies["unit"][: self.n] = self.survey.units
        self._adopt(bodies)
        geared = bodies[:-1][(bodies["slides"][:-1] != 0) | (bodies["ratio"][:-1] % 1 != 0)]
        self.periodic = ~np.isin(np.arange(self.n), geared["driver"]) & ~self.survey.prismatic
        """For each joint, whether a whole turn of it leaves the arm as it was."""
        self.continuous = np.array([joint.kind == "continuous" for joint in self.joints])
        self._require_inertia()

    @property
    def joint_names(self) -> list[str]:
        """The driven joints, from root to tip."""
        return [joint.name for joint in self.joints]

    @property
    def lower(self) -> Array:
        """Lowest positions; -inf where unlimited."""
        return self._limit("lower")

    @property
    def upper(self) -> Array:
        """Highest positions; inf where unlimited."""
        return self._limit("upper")

    @property
    def effort_limit(self) -> Array:
        """Largest torques or forces; inf where unlimited."""
        return self._limit("effort")

    @property
    def speed_limit(self) -> Array:
        """Highest speeds; inf where unlimited."""
        return self._limit("speed")

    @property
    def strength(self) -> Array:
        """The scale of each drive: its effort limit, where that is plausible for such an arm."""
        masses = self.uncalibrated().bodies["mass"]
        weight = GRAVITY * masses.sum() * self.survey.size
        most = min(5 * weight, max(_STRONG, weight)) / self.survey.units
        return np.asarray(np.minimum(self.effort_limit, most))

    @property
    def home(self) -> Array:
        """Joint positions well inside the limits, away from singularities and from collisions."""
        return self._home.copy()

    def tip_pose(self, q: ArrayLike) -> Array:
        """The tip's (4, 4) pose."""
        return self.link_pose(q, self.tip)

    def link_pose(self, q: ArrayLike, link: str) -> Array:
        """Any link's (4, 4) pose."""
        return self._locate(self.check(q), link)[0]

    def jacobian(self, q: ArrayLike, link: str | None = None) -> Array:
        """The (6, n) Jacobian at the origin of the tip or a link: linear rows first, root axes."""
        return self._locate(self.check(q), link or self.tip)[1]

    @property
    def shapes(self) -> Any:
        """Its `geometry.shapes.Shapes`, which are prepared when they are first needed."""
        if not self._make_shapes:
            raise ArmControlError("this robot has no shapes; make it with load_robot")
        if not self._shapes:  # Copies with other masses share the list.
            self._shapes.append(self._make_shapes(self))
        return self._shapes[0]

    def clearance(self, q: ArrayLike, scene: Any = None) -> Any:
        """The least distance from itself or a scene, m, and the names of the two things so near.

        It is never too high, and is negative in a collision.
        """
        return self.shapes.clearance(self.check(q), scene)

    def mass_matrix(self, q: ArrayLike) -> Array:
        """M(q), shape (n, n)."""
        return self._dynamics(q, np.zeros(self.n)).M

    def gravity(self, q: ArrayLike) -> Array:
        """The efforts that hold the arm still."""
        return self._dynamics(q, np.zeros(self.n)).gravity

    def coriolis(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """The Coriolis and centrifugal efforts."""
        terms = self._dynamics(q, dq)
        return terms.bias - terms.gravity - self._limit("damping") * self.check(dq, "dq")

    def inverse_dynamics(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """The efforts that give ``ddq``, viscous joint damping included."""
        terms = self._dynamics(q, dq)
        return terms.M @ self.check(ddq, "ddq") + terms.bias

    def drive_effort(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """`inverse_dynamics`, plus a calibration's Coulomb friction and sensor offsets."""
        friction = self._limit("friction") * np.sign(self.check(dq, "dq"))
        return np.asarray(
            self.inverse_dynamics(q, dq, ddq) + friction + self._limit("effort_offset")
        )

    def forward_dynamics(self, q: ArrayLike, dq: ArrayLike, u: ArrayLike) -> Array:
        """The accelerations that the efforts ``u`` give, viscous joint damping included."""
        return self._dynamics(q, dq).acceleration(self.check(u, "u"))

    def check(self, values: ArrayLike, name: str = "q") -> Array:
        """Return one finite number for each joint, or raise."""
        return as_array(values, name, self.n)

    def each(self, values: tuple[float, ...], name: str) -> Array:
        """A setting that is one number for all joints, or one for each."""
        if len(values) not in (1, self.n):
            raise ArmControlError(f"{name} needs one number or {self.n}, got {len(values)}")
        return np.broadcast_to(values, self.n).astype(float)

    def check_positions(self, values: ArrayLike, name: str, present: Array | None = None) -> Array:
        """Like `check`, and within the position limits. What is a hair past one is put on it.

        A joint that is past a limit at ``present`` may be as far out as it is.
        """
        q = self.check(values, name)
        rows = zip(self.lower.tolist(), q.tolist(), self.upper.tolist(), strict=True)
        if all(low <= x <= high and abs(x) <= 1e6 for low, x, high in rows):  # NumPy is slower.
            return q
        lower, upper = self.limits_from(present)
        hair = HAIR * self.survey.units
        for i in np.flatnonzero((q < lower - hair) | (q > upper + hair) | (np.abs(q) > 1e6))[:1]:
            joint = self.joints[i]
            raise ArmControlError(
                f"{name}: {q[i]:g} is outside the limits of joint {joint.name!r}, "
                f"{max(joint.lower, -1e6):g} to {min(joint.upper, 1e6):g}"
            )
        return np.minimum(np.maximum(q, lower), upper)

    def limits_from(self, present: Array | None) -> tuple[Array, Array]:
        """The position limits, widened to take in where the arm is."""
        if present is None:
            return self.lower, self.upper
        return np.minimum(self.lower, present), np.maximum(self.upper, present)

    def nearest_turn(self, q: Array, near: Array) -> Array:
        """An angle of a continuous joint within ±π means the nearest such angle to ``near``."""
        if True not in self.continuous.tolist():
            return q
        turns = np.rint((near - q) / math.tau) * (self.continuous & (np.abs(q) <= math.pi))
        return np.asarray(q + math.tau * turns)

    def start(self, given: ArrayLike | None, scene: Any = None) -> Array:
        """The positions to start from: those given, checked, or else a home clear of the scene."""
        if given is not None:
            return self.check_positions(given, "initial_positions")
        return self._cleared(self.home, scene) if scene else self.home

    def loaded(self, payload: float = 0.0, mass_scale: float = 1.0) -> "Robot":
        """A copy with every mass and inertia scaled, and a point mass at the tip."""
        bodies = self.bodies.copy()
        bodies["mass"] *= mass_scale
        bodies["inertia"] *= mass_scale
        add_mass(bodies[-2], payload, bodies[-1]["offset"], np.zeros((3, 3)))
        return self.with_bodies(bodies)

    def carrying(self, payload: Payload | None) -> "Robot":
        """A copy whose last body has a payload, if there is one."""
        if not payload:
            return self
        payload.add_to(bodies := self.bodies.copy())
        return self.with_bodies(bodies)

    def with_bodies(self, bodies: Records) -> "Robot":
        """A copy with other masses and drives."""
        other = copy.copy(self)
        other._adopt(bodies)
        return other

    def calibrated(self, bodies: Records) -> "Robot":
        """`with_bodies`, remembering what the URDF said."""
        other = self.with_bodies(bodies)
        other._as_read = self.uncalibrated()
        other._require_inertia()
        return other

    def uncalibrated(self) -> "Robot":
        """The robot as its URDF gives it."""
        return self._as_read or self

    def chain_positions(self, q: Array) -> Array:
        """The position of each joint of ``chain``."""
        moved = self.bodies[:-1]
        return np.asarray(moved["ratio"] * q[moved["driver"]] + moved["shift"])

    def bodies_for(self, dt: float) -> Records:
        """The kernels' model for steps of ``dt``, in which damping is stable however heavy.

        Damping is stepped implicitly on the joints where an explicit step would ring or diverge.
        That is the same as adding ``damping * dt`` to the joint's inertia.
        """
        if dt not in self._stepped:
            if len(self._stepped) > 64:
                self._stepped = {}
            bodies, damping = self.bodies.copy(), self._limit("damping") * dt
            armature = np.zeros(self.n)
            for _ in range(np.count_nonzero(damping)):
                inverse = np.linalg.inv(self.sampled_inertia + np.diag(armature))
                stiffness = inverse * np.sqrt(np.outer(damping, damping))
                if np.linalg.eigvalsh(stiffness).max() <= _STIFFEST:
                    break
                worst = np.argmax(stiffness.diagonal(0, 1, 2).max(axis=0) * (armature == 0))
                armature[worst] = damping[worst]
            bodies["armature"][: self.n] += armature
            bodies.flags.writeable = False
            return self._stepped.setdefault(dt, bodies)
        return self._stepped[dt]

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}: {self.n} joints from {self.root!r} to {self.tip!r}>"

    def _adopt(self, bodies: Records) -> None:
        self.bodies = bodies.copy()
        self.bodies.flags.writeable = False
        self._stepped = {}
        self.__dict__.pop("sampled_inertia", None)
        self.__dict__.pop("sampled_gravity", None)

    def _limit(self, name: str) -> Array:
        return np.array(self.bodies[name][: self.n])

    def _locate(self, q: Array, link: str) -> tuple[Array, Array]:
        if link not in self.mounts:
            raise unknown("link", link, self.mounts)
        mount, pose, J = self.mounts[link], np.zeros((4, 4)), np.zeros((6, self.n))
        if mount.body < 0:
            return mount.offset.copy(), J
        offset = np.ascontiguousarray(mount.offset)
        locate(self.bodies, q, mount.body, offset, np.empty(len(self.bodies), FRAME), pose, J)
        return pose, J

    def _tip_at(self, q: Array) -> tuple[Array, Array]:
        return self._locate(q, self.tip)

    def _dynamics(self, q: ArrayLike, dq: ArrayLike) -> Dynamics:
        return Dynamics(self.bodies).update(self.check(q), self.check(dq, "dq"))

    @cached_property
    def _home(self) -> Array:
        if self._as_read:
            return self._as_read._home
        home = choose_home(self.survey, self._tip_at, self.gravity, self.effort_limit)
        return frozen(self._cleared(home, None) if self.has_shapes else home)

    def _cleared(self, home: Array, scene: Any) -> Array:
        """A home as it is, unless it is in a collision."""
        penalty = self.shapes.home_penalty(scene)
        if penalty(home) < 1:
            return home
        return choose_home(self.survey, self._tip_at, self.gravity, self.effort_limit, penalty)

    @cached_property
    def sampled_gravity(self) -> Array:
        """Gravity's efforts in some poses of the survey."""
        return np.array([self.gravity(q) for q in self.survey.q[:64]])

    @cached_property
    def sampled_inertia(self) -> Array:
        """The mass matrix in the same poses."""
        terms, still = Dynamics(self.bodies), np.zeros(self.n)
        return np.array([terms.update(q, still).M.copy() for q in self.survey.q[:64]])

    def _require_inertia(self) -> None:
        """Refuse a chain that can move without moving any mass: it has no dynamics."""
        units = self.survey.units
        M = self.sampled_inertia * np.outer(units, units)
        for i in reversed(range(self.n)):
            if np.linalg.eigvalsh(M[:, i:, i:]).min() <= 1e-13 * np.abs(M).max():
                joint = self.joints[i]
                raise MasslessError(
                    f"joint {joint.name!r} moves a massless body: link {joint.child!r} has no "
                    "positive mass or inertia along it; give the link an <inertial>"
                )
