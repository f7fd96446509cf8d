"""`simulate`: one closed-loop run, in one process, as fast as it goes."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.controller import Controller
from arm_control.control.registry import make_controller, require_sensor
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import EMPTY, Scene, as_scene
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import FLAG, POSITIVE
from arm_control.settings.vocabulary import EFFORT, ControlOptions, PlantOptions, Settings
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors

MAX_STEPS = 10_000_000
DURATION = 3.0


@dataclass(frozen=True)
class Run:
    """A row for each control step: PyBullet's true state at time ``t``, and the drives' efforts."""

    robot: Robot
    t: Array
    q: Array
    dq: Array
    u: Array
    tip: Array
    status: Status
    """The controller's report at the end."""
    measured: Array | None = None
    """The positions and velocities that the controller was given: shape (steps, 2, n)."""
    scene: Scene = EMPTY
    contact_force: Array | None = None
    """What the obstacles truly exerted on the arm, in root axes: shape (steps, 3)."""
    external_wrench: Array | None = None
    """The controller's estimate, shape (steps, 6), if there was a push, a touch or a sensor."""
    commands: Array | None = None
    """What the drives were sent, if they take anything but efforts."""


def simulate(
    robot: Robot,
    controller: Controller | str,
    target: Target | Trajectory | ArrayLike | Callable[[float], Target | None] | None = None,
    duration: float = DURATION,
    q0: ArrayLike | None = None,
    *,
    push: Callable[[float], ArrayLike | None] | None = None,
    scene: Scene | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
    **plant_options: Any,
) -> Run:
    """Run a controller against ``robot`` in PyBullet, from rest at ``q0`` or at home.

    ``target`` may be a function of time; None keeps the controller's own. ``push(t)`` gives a force
    and torque on the tip, or None. The controller and the plant both get ``scene``; None keeps
    the controller's own. Further keywords are settings of the plant, such as ``payload``,
    ``plant``, ``joint_friction`` and ``sensor_delay``, or options of a controller given by name.
    """
    given = {"floor": plant_options.pop("floor")} if "floor" in plant_options else {}
    if isinstance(controller, str):
        own = {k: plant_options.pop(k) for k in ControlOptions.names() if k in plant_options}
        controller = make_controller(controller, robot, **own)
    adds_gravity = plant_options.pop("drives_add_gravity", controller.options.drives_add_gravity)
    if controller.robot.n != robot.n:
        raise ArmControlError(f"the controller is for {controller.robot.n} joints, not {robot.n}")
    dt, options = controller.dt, PlantOptions().changed(plant_options)
    steps = max(round(min(POSITIVE.check("duration", duration) / dt, MAX_STEPS + 1)), 1)
    if steps > MAX_STEPS:
        raise ArmControlError(f"duration is more than the limit of {MAX_STEPS:,} control steps")
    if scene is not None or "floor" in given:
        controller.set_scene(Scene(as_scene(scene), given["floor"]) if "floor" in given else scene)
    scene = controller.scene
    start = robot.start(q0, scene)
    if target is not None and not callable(target):
        controller.set_target(target)
    controller.restart()
    if getattr(controller.task, "touches", False):
        require_sensor(controller, touches=True)

    q, dq, u = np.empty((3, steps, robot.n))
    measured, contact, felt = np.empty((steps, 2, robot.n)), np.zeros((steps, 3)), None
    tip, sensors = np.empty((steps, 3)), Sensors(dt, options, robot)
    adds_gravity, commands = FLAG.check("drives_add_gravity", adds_gravity), []
    interface, has_sensor = controller.options.command_interface, controller.options.wrench_topic
    with closing(Plant(robot, dt, options, adds_gravity, interface)) as plant:
        plant.reset(start)
        plant.set_scene(scene)
        began = time.monotonic()
        for i in progress(range(steps)):
            t = i * dt
            if callable(target):
                controller.set_target(target(t))
            if push:
                wrench = push(t)
                plant.wrench = None if wrench is None else as_array(wrench, "push(t)", 6)
            if options.gui:  # Someone is watching.
                time.sleep(max(began + t - time.monotonic(), 0.0))
            q[i], dq[i], tip[i] = plant.q, plant.dq, plant.tip()
            measured[i] = seen = sensors.measure(plant.q, plant.dq)
            reading = [sensors.feel(plant.wrist_reading())] if has_sensor else []
            plant.drive(command := controller.step(t, *seen, *reading))
            u[i] = command if interface == EFFORT else plant.effort
            commands += [command] * (interface != EFFORT)
            if scene:
                contact[i] = plant.contact_force
            if felt is None and (push or has_sensor or (scene and contact[i].any())):
                felt = np.zeros((steps, 6))
            if felt is not None:
                felt[i] = controller.external_wrench
    t_all = np.arange(steps, dtype=float) * dt
    sent = np.array(commands) if commands else None
    return Run(robot, t_all, q, dq, u, tip, controller.status, measured, scene, contact, felt, sent)


def simulate_settings(
    robot: Robot,
    controller: Controller,
    target: Array | Trajectory,
    settings: Settings,
    **more: Any,
) -> Run:
    """`simulate`, with the start, the duration and the plant that settings give."""
    plant = {name: getattr(settings, name) for name in PlantOptions.names()}
    start = robot.start(settings.initial_positions, controller.scene)
    return simulate(
        robot, controller, target, settings.duration or DURATION, start, **plant, **more
    )
