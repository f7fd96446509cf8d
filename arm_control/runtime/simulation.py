"""`simulate`: one closed-loop run, in one process, as fast as it goes."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from arm_control.control.controller import Controller
from arm_control.control.registry import controller_from, make_controller, require_sensor
from arm_control.drivers.simulated import SimulatedDriver
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.ring import ring_from
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.report.comparison import Comparison
from arm_control.report.metrics import measure, summarise
from arm_control.runtime.loop import ControlLoop
from arm_control.settings.kinds import FLAG, POSITIVE
from arm_control.settings.vocabulary import (
    CONTROLLERS,
    EFFORT,
    ControlOptions,
    PlantOptions,
    Settings,
)
from arm_control.sim.plant import Plant
from arm_control.sim.run import Run
from arm_control.sim.sensors import Sensors

MAX_STEPS = 10_000_000
DURATION = 3.0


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
        driver = SimulatedDriver(plant, sensors, bool(has_sensor))
        driver.noise = math.inf  # An unstable law is to be seen as it is, however wild its states.
        loop = ControlLoop(controller, driver, Settings())
        controller.on_error = None  # There is no arm to save, and the user wants the traceback.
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
            if not loop.tick():
                raise loop.error or ArmControlError(loop.waiting or f"states {loop.check.problem}")
            measured[i], command = driver.reading[1:3], driver.command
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


def compare(robot: Robot, settings: Settings) -> Comparison:
    """Run the built-in controllers, and the user's own if ``controller`` names one.

    Each makes the reach to ``target``, or else those to a ring of targets.
    """
    targets = np.array([settings.target]) if settings.target else ring_from(settings, robot)
    names = dict.fromkeys([*CONTROLLERS, settings.controller])
    controllers = {n: controller_from(settings.changed({"controller": n}), robot) for n in names}
    runs: dict[str, list[Run]] = {name: [] for name in names}
    jobs = [(name, target) for name in names for target in targets]
    for name, target in tqdm(jobs, unit="reach", leave=False, disable=None):
        runs[name].append(simulate_settings(robot, controllers[name], target, settings))
    metrics = {name: summarise(list(map(measure, runs[name], targets))) for name in names}
    return Comparison(targets, runs, metrics)
