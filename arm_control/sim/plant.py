"""This module simulates the arm in PyBullet's true torque mode, behind drives of any kind."""

import math

import numpy as np
from numpy.typing import ArrayLike

from arm_control.geometry.hand import payload_of
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.discrete import lowpass_gain
from arm_control.maths.jit import Packed
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.efforts import on_servos
from arm_control.model.kinematics import of_joints
from arm_control.model.passive import passive_acceleration
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of, bodies_with_tool
from arm_control.settings.kinds import between
from arm_control.settings.vocabulary import EFFORT, MIT, PlantOptions
from arm_control.sim.actual import actual_robot
from arm_control.sim.bullet import World, pybullet
from arm_control.sim.contacts import add_contacts
from arm_control.sim.drives import simulate_drives
from arm_control.sim.linkage import Linkage
from arm_control.sim.plant_urdf import plant_urdf, principal_axes
from arm_control.sim.scene import add_arm, add_obstacles, configure_window, move_obstacles
from arm_control.sim.servos import Servos
from arm_control.sim.workcell import Workcell

LONGEST_STEP = 0.001
"""The longest step of the physics, in s. A longer control period is split into substeps."""
_BRAKING_TIME = 0.05  # The brakes stop the arm in this time, in s.


class Plant:
    """A simulated arm, which advances by one control period at a time.

    Args:
        robot: The controller's model of the arm.
        dt: The control period, in s.
        options: How the simulated arm differs from that model.
        adds_gravity: Whether the drives compensate gravity themselves.
        interface: What the drives take: ``effort``, ``position``, ``velocity`` or ``mit``.

    Attributes:
        robot: The model of the true arm, with its tool and anything that it holds.
        q: The true joint positions, in rad or m, shape (n,).
        dq: The true joint velocities, in rad/s or m/s, shape (n,).
        effort: The efforts that the drives apply, in N·m or N, shape (n,).
    """

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: PlantOptions | None = None,
        adds_gravity: bool = False,
        interface: str = EFFORT,
    ) -> None:
        options = options or PlantOptions()
        self._model = robot
        self._bare_bodies = actual_robot(bare_of(robot), options).bodies
        self.robot = self._empty_handed = self._true_arm(robot)
        self.dt = between(1e-6, 10).check("dt", dt)
        self._substeps = math.ceil(self.dt / LONGEST_STEP - 1e-9)
        self._h = h = self.dt / self._substeps
        self._lag_gain = lowpass_gain(options.actuator_lag, h)
        self._limit = (robot if interface == EFFORT else on_servos(robot)).effort_limit
        self._joints = list(range(len(robot.chain)))
        self._lower_limit = -self._limit
        self._has_passive = bool(robot.passive.any())
        self._offset = of_joints(robot.bodies, "effort_offset")
        # Drives that add gravity know the arm as it left the factory, and know of no payload.
        factory = bare_of(robot).uncalibrated()
        self._gravity_model = Dynamics(factory.bodies) if adds_gravity else None
        self.wrench: Array | None = None
        """An external force and torque on the tip, in N and N·m along the root's axes, or None."""
        self._contacts = np.zeros((3, 3))
        self._shape = (3, robot.n) if interface == MIT else (robot.n,)
        self._servos = None
        if interface != EFFORT:
            self._servos = Servos(h, interface, options.plant != "ideal", robot.survey.units)
            if interface != MIT:
                self._gravity_model = None
        self.cell = Workcell(self.robot)
        """The arm's surroundings: the obstacles, the loose objects and the gripper."""
        self._scene = self.cell.scene
        self._space: Packed | None = None
        self._obstacle_bodies = list[int]() if options.gui else None

        self._world = World(options.gui)
        self._id = self._world.id
        self._bullet_substeps = 0
        self._load()
        if options.gui:
            configure_window(self._world, self.robot)
        self.reset(robot.home)
        if self.cell.has_fixed_cell:
            self.set_scene(None)

    @property
    def contact_force(self) -> Array:
        """The force that obstacles exert on the arm, in N along the root's axes, shape (3,)."""
        return np.array(self._contacts[0])

    def wrist_reading(self) -> Array:
        """Return what an ideal wrist sensor would read.

        Returns:
            The wrench on the last body, including its weight, about the bare robot's tip and in
            its axes. It is a force in N and then a torque in N·m, shape (6,).
        """
        flange = bare_of(self.robot).tip
        pose = self.robot.link_pose(self.q, flange)
        body = self.robot.bodies[-2]
        R = pose[:3, :3]
        _, force, moment = self._contacts
        mount = self.robot.mounts[flange].offset
        lever = R @ mount[:3, :3].T @ (body["centre"] - mount[:3, 3])
        weight = np.array([0.0, 0.0, -GRAVITY * body["mass"]])
        moment = moment - np.cross(pose[:3, 3], force) + np.cross(lever, weight)
        wrench = np.r_[force + weight, moment]
        if self.wrench is not None:
            to_tip = self.robot.tip_pose(self.q)[:3, 3] - pose[:3, 3]
            wrench += self.wrench + np.r_[0, 0, 0, np.cross(to_tip, self.wrench[:3])]
        return np.asarray((wrench.reshape(2, 3) @ R).ravel())

    def reset(self, q: ArrayLike, dq: ArrayLike | None = None) -> None:
        """Put the arm in a state, with its drives holding it up against gravity.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,). By default, the arm is at rest.

        Raises:
            ArmControlError: The positions or velocities are not valid for this robot.
        """
        q = self.robot.check(q)
        dq = np.zeros(len(q)) if dq is None else self.robot.check(dq, "dq")
        self._set_state(q, dq)
        self.effort = np.clip(self.robot.gravity(q), self._lower_limit, self._limit)
        self._braking_left = _BRAKING_TIME
        if self._servos:
            self._servos.reset()

    def set_scene(self, scene: Scene | None) -> None:
        """Replace the obstacles that the arm can touch. The arm can still pass through itself."""
        self.cell.set_scene(as_scene(scene))
        self._sync_with_cell()

    def set_robot(self, robot: Robot) -> None:
        """Change the arm's tool to that of ``robot``, which is otherwise the same model."""
        if robot is not self._model:
            self._model = robot
            self._empty_handed = self._true_arm(robot)
            self.cell.set_robot(self._empty_handed)
            self._reload()
            self._sync_with_cell()

    def step(self, u: ArrayLike) -> None:
        """Advance the simulation by ``dt`` under a command. Efforts are clipped to their limits.

        Args:
            u: The efforts, positions or velocities that the drives take, shape (n,). For MIT
                drives, it has rows of positions, velocities and efforts, shape (3, n).

        Raises:
            ArmControlError: The command has the wrong shape, or is not finite.
        """
        u = as_array(u, "u", *self._shape)
        self.drive(u if self._servos else np.minimum(np.maximum(u, self._lower_limit), self._limit))

    def drive(self, u: Array) -> None:
        """Advance as `step` does, under a command that the safety stage has already checked."""
        self._braking_left = _BRAKING_TIME
        self._advance_cell()
        added = self._gravity_model.update(self.q, self.dq).gravity if self._gravity_model else None
        command = u
        if added is not None and not self._servos:
            u = np.clip(u + added, self._lower_limit, self._limit)
        if self._ideal_drives and self.wrench is None and not self._space and not self._servos:
            self.effort = u
            return self._advance(u, self._substeps)
        for _ in range(self._substeps):
            if self._servos:
                u = self._servos.effort(self._terms, command, self.q, self.dq)
                if added is not None:
                    u = u + added
                u = np.minimum(np.maximum(u, self._lower_limit), self._limit)
            self.effort = self.effort + self._lag_gain * (u - self.effort)
            self._advance(self._net_torques(self.effort - self._offset), 1)

    def brake(self) -> None:
        """Advance by ``dt`` with the brakes on: the arm slows evenly, then is locked.

        A passive joint has no brake, and swings on.
        """
        self._advance_cell()
        for _ in range(self._substeps):
            if self._has_passive:
                self._brake_driven()
            elif not self.dq.any():
                break
            elif self._braking_left > 1.5 * self._h:
                linkage = self._linkage or Linkage(self.robot)
                self._advance(linkage.torques(self.q, self.dq, -self.dq / self._braking_left), 1)
                self._braking_left -= self._h
            else:
                self.reset(self.q)

    def tip(self) -> tuple[float, float, float]:
        """Return the tip's position as PyBullet computes it, in m in the root link's frame."""
        x, y, z = pybullet.getLinkState(self._arm, len(self._joints), 0, 1, self._id)[0]
        return x, y, z

    def close(self) -> None:
        """Disconnect from PyBullet."""
        self._world.close()
        self.cell.close()

    def _brake_driven(self) -> None:
        """Take one step of the physics, in which only the driven joints are braked."""
        terms = self._terms.update(self.q, self.dq)
        passive = self.robot.passive
        coupling, free = passive_acceleration(terms.M, terms.bias, passive)
        ddq = coupling @ (-self.dq / max(self._braking_left, self._h)) + free
        self._braking_left -= self._h
        self.effort = np.where(passive, 0.0, terms.M @ ddq + terms.bias)
        self._advance(self._net_torques(self.effort.copy()), 1)

    def _true_arm(self, robot: Robot) -> Robot:
        """Return the true arm with a robot's tool. The plant's settings do not alter a tool."""
        return robot.with_bodies(bodies_with_tool(robot, self._bare_bodies))

    def _reload(self) -> None:
        """Load the arm anew in its present state, as PyBullet cannot move a centre of mass."""
        held = payload_of(self._empty_handed, self.cell.scene)
        self.robot = self._empty_handed.carrying(held)
        pybullet.removeBody(self._arm, self._id)
        self._load()
        self._set_state(self.q, self.dq)

    def _load(self) -> None:
        """Load the present model of the true arm into PyBullet and into the drives' dynamics."""
        robot = self.robot
        self._linkage = Linkage(robot) if robot.chain != robot.joints else None
        self._terms = Dynamics(robot.bodies_for(self._h))
        self._damping = np.array(of_joints(self._terms.bodies, "damping"))
        fields = "armature", "friction", "effort_offset"
        self._geared = bool(self._linkage) or any(self._terms.bodies[f].any() for f in fields)
        self._ideal_drives = not self._geared and not self._damping.any() and self._lag_gain == 1
        shown = self._obstacle_bodies is not None
        self._arm = add_arm(self._world, robot) if shown else self._world.load(plant_urdf(robot))
        self._configure()

    def _advance_cell(self) -> None:
        self.cell.advance(self.q, self.dt)
        if self.cell.scene is not self._scene:
            self._sync_with_cell()
        if self._obstacle_bodies and self._scene.moves:
            move_obstacles(self._world, self._obstacle_bodies, self._scene, self.cell.scene_age)

    def _sync_with_cell(self) -> None:
        """Update the contact pairs, the payload and the window after the cell's scene changed."""
        before = self._scene
        scene = self.cell.scene
        world = self.cell.world
        self._scene = scene
        self._contacts[:] = 0.0
        self._space = tuple(world.space._replace(pairs=world.contact_pairs())) if world else None
        if scene.held is not before.held:
            self._reload()
        if self._obstacle_bodies is not None and scene.obstacles != before.obstacles:
            for body in self._obstacle_bodies:
                pybullet.removeBody(body, self._id)
            self._obstacle_bodies = add_obstacles(self._world, scene, self.robot)

    def _set_state(self, q: Array, dq: Array) -> None:
        positions = self.robot.chain_positions(q)
        speeds = self._linkage.rates(dq) if self._linkage else dq
        for joint in self._joints:
            pybullet.resetJointState(self._arm, joint, positions[joint], speeds[joint], self._id)
        self._read()

    def _advance(self, torques: Array, substeps: int) -> None:
        # Torques last for one call, however many substeps it takes.
        if substeps != self._bullet_substeps:
            self._bullet_substeps = substeps
            pybullet.setPhysicsEngineParameter(
                fixedTimeStep=substeps * self._h, numSubSteps=substeps, physicsClientId=self._id
            )
        pybullet.setJointMotorControlArray(
            self._arm,
            self._joints,
            pybullet.TORQUE_CONTROL,
            forces=torques.tolist(),
            physicsClientId=self._id,
        )
        pybullet.stepSimulation(self._id)
        self._read()

    def _read(self) -> None:
        q, dq, _, _ = zip(*pybullet.getJointStates(self._arm, self._joints, self._id), strict=True)
        self.q, self.dq = np.array(q), np.array(dq)
        if self._linkage:
            self.q, self.dq = self._linkage.driven(self.q, self.dq)

    def _net_torques(self, u: Array) -> Array:
        """Add pushes and contacts to efforts ``u``, in place, and subtract the drives' losses."""
        if self.wrench is not None:
            u += self.wrench @ self.robot.jacobian(self.q)
        if self._space:
            add_contacts(
                self._terms.terms, self._space, self.q, self.dq, self._h, u, self._contacts
            )
        if not self._geared:  # PyBullet's own damping is explicit, and blows up on a light wrist.
            return u - self._damping * self.dq
        ddq = np.empty(len(u))
        simulate_drives(self._terms.terms, self.q, self.dq, self._h, u, ddq)
        return self._linkage.torques(self.q, self.dq, ddq) if self._linkage else u

    def _configure(self) -> None:
        """Switch off everything by which PyBullet's defaults depart from the URDF's dynamics."""
        world = {"physicsClientId": self._id}
        pybullet.setGravity(0, 0, -GRAVITY, **world)
        pybullet.changeDynamics(
            self._arm, -1, linearDamping=0, angularDamping=0, maxJointVelocity=1e4, **world
        )
        for joint, body in zip(self._joints, self.robot.bodies, strict=False):
            pybullet.setJointMotorControl2(
                self._arm, joint, pybullet.VELOCITY_CONTROL, force=0, **world
            )
            # PyBullet's loader zeroes an inertia that breaks the triangle inequality, as some
            # vendors' inertias do.
            moments = principal_axes(body["inertia"])[0].tolist()
            pybullet.changeDynamics(
                self._arm, joint, mass=body["mass"], localInertiaDiagonal=moments, **world
            )
            pybullet.changeDynamics(self._arm, joint, jointLimitForce=1e9, **world)
