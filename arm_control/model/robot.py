"""This module defines the robot: an immutable tree with limits, kinematics and dynamics."""

import copy
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array, Mask, Records, as_array, frozen
from arm_control.maths.copying import Copyable
from arm_control.model.chain import Payload, add_mass, build_bodies, driven_joints, undriven_joints
from arm_control.model.description import Description, Tips, several_tips_error
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.groups import Group, pose_and_jacobian
from arm_control.model.home import choose_home
from arm_control.model.inertia import require_inertia, stabilising_armature
from arm_control.model.passive import passive_of, resting_posture
from arm_control.model.survey import survey_of_all

HAIR = 0.01
"""A device's value may be this far past a limit, in rad or as a share of the arm's size."""
# Only an arm whose own weight takes more than this torque, in N·m, is believed to have more.
_PLAUSIBLE_TORQUE = 150.0


class Robot(Copyable):
    """A robot is the joints from a fixed root link to one tip or several. `load_robot` makes one.

    Units are SI, and poses are in the root link's frame. Joint positions ``q`` are in rad or m,
    velocities ``dq`` and accelerations ``ddq`` in the same per s and per s², and efforts in N·m or
    N. Each has shape (n,), in the order of `joint_names`, and a method raises `ArmControlError` if
    one has another shape or is not finite.

    The dynamics are:

        u = M(q) ddq + coriolis(q, dq) + gravity(q) + damping * dq

    Every method returns new arrays and may be called from any thread.
    """

    def __init__(
        self,
        description: Description,
        tip: Tips = None,
        shapes: Callable[["Robot"], Any] | None = None,
    ) -> None:
        self._make_shapes = shapes
        self._shapes = list[Any]()
        self.has_shapes = bool(shapes) and any(
            link.collisions for link in description.links.values()
        )
        """This flag says whether the URDF has collision shapes."""
        self.description = description
        self.name = description.name
        self.root = description.root
        self.tips = MappingProxyType(description.choose_tips(tip))
        """Each group's name maps to its tip link."""
        self.chain = tuple(description.chain(*self.tips.values()))
        """The chain holds the movable joints from the root to the tips, mimic joints included."""
        self.joints = tuple(driven_joints(description, list(self.chain)))
        self.n = len(self.joints)
        """This is the number of driven joints from the root to the tips."""
        held, followers = undriven_joints(description, self.joint_names)
        self.held_joints = MappingProxyType(held)
        """Each movable joint off the chain maps to the position at which it is held."""
        self.mimic_joints = MappingProxyType(followers)
        """Each joint that follows a driven one maps to that one's index, multiplier and offset."""
        self._stepped: dict[float, Records] = {}
        self._as_read: Robot | None = None
        first_tip = next(iter(self.tips.values()))
        bodies, self.mounts = build_bodies(description, list(self.chain), first_tip)
        self._adopt(bodies)
        groups = {
            name: Group(link, self.bodies, self.mounts, self.chain, self.joint_names)
            for name, link in self.tips.items()
        }
        self.groups = MappingProxyType(groups)
        """Each group has its ``tip``, its ``joint_names``, and their ``indices`` in ``q``."""
        self.survey = survey_of_all([group.survey for group in groups.values()])
        """The survey holds samples of the workspace, and the arm's size."""
        bodies["unit"][: self.n] = self.survey.units
        self._adopt(bodies)
        geared = bodies[:-1][(bodies["slides"][:-1] != 0) | (bodies["ratio"][:-1] % 1 != 0)]
        self.periodic = ~np.isin(np.arange(self.n), geared["driver"]) & ~self.survey.prismatic
        """This mask marks the joints of which a whole turn leaves the arm as it was."""
        self.continuous = np.array([joint.kind == "continuous" for joint in self.joints])
        """This mask marks the joints that turn without limits."""
        require_inertia(self.joints, self.sampled_inertia, self.survey.units)

    @cached_property
    def tip(self) -> str:
        """This is the name of the tip link. A robot with several has only `tips`."""
        self.require_one_tip()
        return next(iter(self.tips.values()))

    def require_one_tip(self) -> None:
        """Raise `ArmControlError` if the robot has several tips, and so cannot be driven."""
        if len(self.tips) > 1:
            raise several_tips_error(list(self.tips.values()))

    @property
    def joint_names(self) -> list[str]:
        """These are the names of the driven joints, from the root to each tip in turn."""
        return [joint.name for joint in self.joints]

    @property
    def lower(self) -> Array:
        """These are the lower position limits, in rad or m, with -inf where there is none."""
        return self._limit("lower")

    @property
    def upper(self) -> Array:
        """These are the upper position limits, in rad or m, with inf where there is none."""
        return self._limit("upper")

    @property
    def effort_limit(self) -> Array:
        """These are the effort limits, in N·m or N: inf for no limit, and 0 for no drive."""
        return self._limit("effort")

    @property
    def passive(self) -> Mask:
        """This mask marks the joints that have no drive. Their efforts are always zero."""
        return passive_of(self.bodies)

    @property
    def passive_names(self) -> list[str]:
        """These are the names of the joints that have no drive."""
        return [self.joints[i].name for i in np.flatnonzero(self.passive)]

    @property
    def speed_limit(self) -> Array:
        """These are the highest speeds, in rad/s or m/s, with inf where there is no limit."""
        return self._limit("speed")

    @property
    def strength(self) -> Array:
        """A drive's strength is its effort limit, capped at what is plausible for such an arm.

        It is the scale of a joint's efforts, so a passive joint has that of the drive it lacks.
        """
        masses = self.uncalibrated().bodies["mass"]
        weight = GRAVITY * masses.sum() * self.survey.size
        most = min(5 * weight, max(_PLAUSIBLE_TORQUE, weight)) / self.survey.units
        return np.asarray(np.minimum(self._rated_efforts, most))

    @property
    def home(self) -> Array:
        """The home position is well inside the limits, and clear of singularities and contact.

        Passive joints hang at rest.
        """
        return self._hanging_home.copy()

    def tip_pose(self, q: ArrayLike, group: str | None = None) -> Array:
        """Return the tip's (4, 4) pose in the root link's frame, at joint positions ``q``.

        Raises:
            ArmControlError: The robot has several tips, and ``group`` names none of them.
        """
        return self.link_pose(q, self._tip_of(group))

    def link_pose(self, q: ArrayLike, link: str) -> Array:
        """Return a link's (4, 4) pose in the root link's frame, at joint positions ``q``.

        Raises:
            ArmControlError: The robot has no link of that name.
        """
        return self._locate(self.check(q), link)[0]

    def jacobian(self, q: ArrayLike, link: str | None = None, group: str | None = None) -> Array:
        """Return the geometric Jacobian of a link's origin.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            link: The link's name. By default it is the tip. A name that only a group has means
                that group's tip.
            group: The group whose tip is meant, if the robot has several.

        Returns:
            J, shape (6, n). ``J @ dq`` is the linear velocity and then the angular velocity, both
            in the root link's axes.
        """
        return self._locate(self.check(q), link or self._tip_of(group))[1]

    @property
    def shapes(self) -> Any:
        """The robot's `geometry.shapes.Shapes` are prepared when they are first needed."""
        if not self._make_shapes:
            raise ArmControlError("this robot has no shapes; make it with load_robot")
        if not self._shapes:  # Copies with other masses share the list.
            self._shapes.append(self._make_shapes(self))
        return self._shapes[0]

    def clearance(self, q: ArrayLike, scene: Any = None) -> Any:
        """Return the arm's least distance from itself or from a scene.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            scene: The obstacles. With none, only the arm's own links count.

        Returns:
            The distance, in m, and the names of the two nearest things. The distance is never too
            high, and is negative in a collision.
        """
        return self.shapes.clearance(self.check(q), scene)

    def mass_matrix(self, q: ArrayLike) -> Array:
        """Return the joint-space inertia matrix M(q), shape (n, n)."""
        return self._dynamics(q, np.zeros(self.n)).M

    def gravity(self, q: ArrayLike) -> Array:
        """Return the efforts that hold the arm still at ``q``, in N·m or N, shape (n,)."""
        return self._dynamics(q, np.zeros(self.n)).gravity

    def coriolis(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Return the Coriolis and centrifugal efforts C(q, dq) dq, in N·m or N, shape (n,)."""
        terms = self._dynamics(q, dq)
        return terms.bias - terms.gravity - self._limit("damping") * self.check(dq, "dq")

    def inverse_dynamics(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """Return the efforts that give the accelerations ``ddq``, viscous damping included."""
        terms = self._dynamics(q, dq)
        return terms.M @ self.check(ddq, "ddq") + terms.bias

    def drive_effort(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """Return `inverse_dynamics` plus a calibration's Coulomb friction and sensor offsets."""
        friction = self._limit("friction") * np.sign(self.check(dq, "dq"))
        return np.asarray(
            self.inverse_dynamics(q, dq, ddq) + friction + self._limit("effort_offset")
        )

    def forward_dynamics(self, q: ArrayLike, dq: ArrayLike, u: ArrayLike) -> Array:
        """Return the accelerations that the efforts ``u`` give, viscous damping included."""
        return self._dynamics(q, dq).acceleration(self.check(u, "u"))

    def check(self, values: ArrayLike, name: str = "q") -> Array:
        """Return ``values`` as an array of shape (n,).

        Raises:
            ArmControlError: There is not one finite number for each joint. The message calls the
                values ``name``.
        """
        return as_array(values, name, self.n)

    def each(self, values: tuple[float, ...], name: str) -> Array:
        """Expand the setting ``name``, of one number or one for each joint, to shape (n,)."""
        if len(values) not in (1, self.n):
            raise ArmControlError(f"{name} needs one number or {self.n}, got {len(values)}")
        return np.broadcast_to(values, self.n).astype(float)

    def check_positions(self, values: ArrayLike, name: str, present: Array | None = None) -> Array:
        """Return joint positions that are checked against the position limits.

        Args:
            values: The positions, in rad or m, shape (n,). One that is within `HAIR` past a limit
                is put on the limit.
            name: What an error calls the positions.
            present: Where the arm is now. A joint that is past a limit may be as far out as it is.

        Raises:
            ArmControlError: A position is outside its limits, or `check` refuses the values.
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
        """Return the lower and upper limits, widened to include the positions ``present``."""
        if present is None:
            return self.lower, self.upper
        return np.minimum(self.lower, present), np.maximum(self.upper, present)

    def nearest_turn(self, q: Array, near: Array) -> Array:
        """Shift the continuous joints of ``q`` by whole turns, to lie nearest to ``near``.

        Only angles within ±π are shifted. A larger angle is taken to mean that very turn.
        """
        if True not in self.continuous.tolist():
            return q
        turns = np.rint((near - q) / math.tau) * (self.continuous & (np.abs(q) <= math.pi))
        return np.asarray(q + math.tau * turns)

    def whole_turns(self, offset: Array) -> Array:
        """Return the whole turns of continuous joints that are nearest to an offset, in rad."""
        return np.asarray(math.tau * np.rint(offset / math.tau) * self.continuous)

    def start(self, given: ArrayLike | None, scene: Any = None) -> Array:
        """Return the initial positions: those given, checked, or else a home clear of the scene."""
        if given is not None:
            return self.check_positions(given, "initial_positions")
        if not scene:
            return self.home
        return resting_posture(self.bodies, self._collision_free_home(self.home, scene))

    def loaded(self, payload: float = 0.0, mass_scale: float = 1.0) -> "Robot":
        """Return a copy of the robot with other masses.

        Args:
            payload: A point mass to add at the tip, in kg.
            mass_scale: The factor on every link's mass and inertia.
        """
        if payload:
            self.require_one_tip()
        bodies = self.bodies.copy()
        bodies["mass"] *= mass_scale
        bodies["inertia"] *= mass_scale
        add_mass(bodies[-2], payload, bodies[-1]["offset"], np.zeros((3, 3)))
        return self.with_bodies(bodies)

    def carrying(self, payload: Payload | None) -> "Robot":
        """Return a copy whose last body carries a payload, or the robot itself if that is None."""
        if not payload:
            return self
        self.require_one_tip()
        bodies = self.bodies.copy()
        payload.add_to(bodies)
        return self.with_bodies(bodies)

    def with_bodies(self, bodies: Records) -> "Robot":
        """Return a copy with other masses and drives, given as records like ``self.bodies``."""
        other = copy.copy(self)
        other._adopt(bodies)
        return other

    def with_passive(self, names: Iterable[str]) -> "Robot":
        """Return a copy in which the named joints have no drive, and all others have one.

        Raises:
            ArmControlError: A name is not in `joint_names`, or no joint would have a drive.
        """
        names = list(names)
        for name in names:
            if name not in self.joint_names:
                raise unknown("passive joint", name, self.joint_names)
        passive = np.array([name in names for name in self.joint_names])
        if passive.all():
            raise ArmControlError("every joint is passive; leave at least one with its drive")
        if np.array_equal(passive, self.passive):
            return self
        bodies = self.bodies.copy()
        bodies["effort"][: self.n] = np.where(passive, 0.0, self._rated_efforts)
        other = self.with_bodies(bodies)
        other._as_read = self._as_read and self._as_read.with_passive(names)
        return other

    def calibrated(self, bodies: Records) -> "Robot":
        """Return a copy with identified ``bodies``, which `uncalibrated` can undo.

        Raises:
            MasslessError: A joint would move no mass.
        """
        other = self.with_bodies(bodies)
        other._as_read = self.uncalibrated()
        require_inertia(self.joints, other.sampled_inertia, self.survey.units)
        return other

    def uncalibrated(self) -> "Robot":
        """Return the robot as it was before any calibration, which is itself if it has none."""
        return self._as_read or self

    def chain_positions(self, q: Array) -> Array:
        """Return the position of each joint of ``chain``, given the driven joints' positions."""
        moved = self.bodies[:-1]
        return np.asarray(moved["ratio"] * q[moved["driver"]] + moved["shift"])

    def bodies_for(self, dt: float) -> Records:
        """Return read-only bodies for steps of ``dt`` s, in which any damping is stable.

        Damping is stepped implicitly on the joints where an explicit step would ring or diverge.
        That is the same as adding ``damping * dt`` to the joint's inertia.
        """
        if dt not in self._stepped:
            if len(self._stepped) > 64:
                self._stepped = {}
            bodies = self.bodies.copy()
            damping = self._limit("damping") * dt
            bodies["armature"][: self.n] += stabilising_armature(self.sampled_inertia, damping)
            bodies.flags.writeable = False
            return self._stepped.setdefault(dt, bodies)
        return self._stepped[dt]

    def __repr__(self) -> str:
        tips = " and ".join(map(repr, self.tips.values()))
        return f"<Robot {self.name!r}: {self.n} joints from {self.root!r} to {tips}>"

    def _adopt(self, bodies: Records) -> None:
        """Take a read-only copy of the bodies, and drop what was cached for the old ones."""
        self.bodies = bodies.copy()
        self.bodies.flags.writeable = False
        self._stepped = {}
        for cached in ("sampled_inertia", "sampled_gravity", "_hanging_home"):
            self.__dict__.pop(cached, None)

    @property
    def _rated_efforts(self) -> Array:
        """These are the effort limits, with those that passive joints would have with a drive."""
        return np.where(self.passive, [joint.effort for joint in self.joints], self.effort_limit)

    def _limit(self, name: str) -> Array:
        """Return a copy of one field of the bodies, for the driven joints."""
        return np.array(self.bodies[name][: self.n])

    def _locate(self, q: Array, link: str) -> tuple[Array, Array]:
        """Return a link's pose and Jacobian."""
        if link not in self.mounts:
            if link not in self.tips:
                raise unknown("link", link, self.mounts)
            link = self.tips[link]
        return pose_and_jacobian(self.bodies, q, self.mounts[link])

    def _tip_of(self, group: str | None) -> str:
        """Return the name of a group's tip link, or for None that of the only tip."""
        if group is None:
            if len(self.tips) > 1:
                names = " or ".join(f"group={name!r}" for name in self.tips)
                raise ArmControlError(f"this robot has several tips; say which with {names}")
            return self.tip
        if group not in self.tips:
            raise unknown("group", group, self.tips)
        return self.tips[group]

    def _dynamics(self, q: ArrayLike, dq: ArrayLike) -> Dynamics:
        return Dynamics(self.bodies).update(self.check(q), self.check(dq, "dq"))

    @cached_property
    def _hanging_home(self) -> Array:
        return resting_posture(self.bodies, self._home)

    @cached_property
    def _home(self) -> Array:
        if self._as_read:
            return self._as_read._home
        home = choose_home(list(self.groups.values()), self.gravity, self._rated_efforts)
        return frozen(self._collision_free_home(home, None) if self.has_shapes else home)

    def _collision_free_home(self, home: Array, scene: Any) -> Array:
        """Return ``home`` if it is free of collisions, and otherwise search for one that is."""
        penalty = self.shapes.collision_penalty(scene)
        if penalty(home) < 1:
            return home
        return choose_home(list(self.groups.values()), self.gravity, self._rated_efforts, penalty)

    @cached_property
    def sampled_gravity(self) -> Array:
        """These are gravity's efforts in the survey's first 64 poses, shape (64, n)."""
        return np.array([self.gravity(q) for q in self.survey.q[:64]])

    @cached_property
    def sampled_inertia(self) -> Array:
        """These are the mass matrices in the survey's first 64 poses, shape (64, n, n)."""
        terms = Dynamics(self.bodies)
        still = np.zeros(self.n)
        return np.array([terms.update(q, still).M.copy() for q in self.survey.q[:64]])
