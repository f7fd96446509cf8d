"""Closed-loop simulation in one process, as fast as it can run."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Schedule
from arm_control.control.registry import make_controller, require_sensor
from arm_control.drivers.simulated import SimulatedDriver
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.model.tooled import require_tool_borne
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.loop import ControlLoop
from arm_control.settings.kinds import FLAG, POSITIVE
from arm_control.settings.vocabulary import (
    EFFORT,
    ControlOptions,
    PlantOptions,
    Settings,
)
from arm_control.sim.plant import Plant
from arm_control.sim.run import Run
from arm_control.sim.sensors import Sensors

MAX_STEPS = 10_000_000
"""The most control steps that one run may have."""
DURATION = 3.0
"""The default length of a run, in s."""


def simulate(
    robot: Robot,
    controller: Controller | type[Controller] | str,
    target: Target | Trajectory | Plan | ArrayLike | Callable[[float], Target | None] | None = None,
    duration: float | None = None,
    q0: ArrayLike | None = None,
    *,
    push: Callable[[float], ArrayLike | None] | None = None,
    scene: Scene | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
    **plant_options: Any,
) -> Run:
    """Run a controller against a robot in PyBullet.

    Args:
        robot: The robot to simulate, which has n driven joints.
        controller: A `Controller`, or the class or the name of one, such as ``"osc"``.
        target: A `Target`, a `Trajectory`, a `Plan`, a point [x, y, z] in m in the root frame, or a
            function that gives a target for each time in s. None keeps the controller's own target.
        duration: The simulated time, in s. The default is 3 s, after the end of any plan.
        q0: The initial joint positions, in rad or m, with shape (n,), at which the arm is at rest.
            The default is home, or for a plan the state at which that begins.
        push: A function that gives, for each time in s, six numbers for a force (N) and a torque
            (N·m) on the tip, in root axes, or None.
        scene: The obstacles, for both the controller and the plant. None keeps the controller's own
            scene.
        progress: A function that wraps the range of steps, such as ``tqdm``.
        **plant_options: Settings of the plant, such as ``payload``, ``plant``, ``joint_friction``
            and ``sensor_delay``, and options of a controller that is given by class or name.

    Returns:
        The `Run`, which has the time, the state and the effort at every step.

    Raises:
        ArmControlError: An argument is invalid, the controller is for another number of joints, or
            the run would have more than `MAX_STEPS` steps.
    """
    robot.require_one_tip()
    given = {"floor": plant_options.pop("floor")} if "floor" in plant_options else {}
    if not isinstance(controller, Controller):
        names = [*ControlOptions.names(), "costs"]
        own = {k: plant_options.pop(k) for k in names if k in plant_options}
        controller = make_controller(controller, robot, **own)
    adds_gravity = plant_options.pop("drives_add_gravity", controller.options.drives_add_gravity)
    if controller.robot.n != robot.n:
        raise ArmControlError(f"the controller is for {controller.robot.n} joints, not {robot.n}")
    if not np.array_equal(controller.robot.passive, robot.passive):
        raise ArmControlError("the controller and the robot must have the same passive joints")
    dt = controller.dt
    options = PlantOptions().changed(plant_options)
    plan = target if isinstance(target, Plan) else None
    if duration is None:
        duration = DURATION + (len(plan.u) * plan.dt if plan else 0.0)
    steps = max(round(min(POSITIVE.check("duration", duration) / dt, MAX_STEPS + 1)), 1)
    if steps > MAX_STEPS:
        raise ArmControlError(f"duration is more than the limit of {MAX_STEPS:,} control steps")
    if scene is not None or "floor" in given:
        controller.set_scene(Scene(as_scene(scene), given["floor"]) if "floor" in given else scene)
    scene = controller.scene
    start = robot.start(q0, scene)
    require_tool_borne(robot, start, controller.options.command_interface == EFFORT)
    if target is not None and not callable(target):
        controller.set_target(target)
    speeds = None
    if plan and q0 is None:
        start, speeds = robot.start(plan.q[0]), plan.dq[0]
    controller.restart()
    if getattr(controller.task, "touches", False):
        require_sensor(controller, touches=True)

    q, dq, u = np.empty((3, steps, robot.n))
    measured = np.empty((steps, 2, robot.n))
    contact = np.zeros((steps, 3))
    external = None
    tip = np.empty((steps, 3))
    sensors = Sensors(dt, options, robot)
    adds_gravity = FLAG.check("drives_add_gravity", adds_gravity)
    commands = []
    interface = controller.options.command_interface
    has_sensor = controller.options.wrench_topic
    with closing(Plant(robot, dt, options, adds_gravity, interface)) as plant:
        driver = SimulatedDriver(plant, sensors, bool(has_sensor))
        driver.noise = math.inf  # An unstable law is to be seen as it is, however wild its states.
        loop = ControlLoop(controller, driver, Settings())
        controller.on_error = None  # There is no arm to save, and the user wants the traceback.
        plant.reset(start, speeds)
        plant.set_scene(scene)
        began = time.monotonic()
        for i in progress(range(steps)):
            t = i * dt
            if callable(target):
                controller.take_target(Schedule(target, t, polled=False))
            if push:
                wrench = push(t)
                plant.wrench = None if wrench is None else as_array(wrench, "push(t)", 6)
            # For a viewer, simulated time keeps to the wall clock.
            if options.gui:
                time.sleep(max(began + t - time.monotonic(), 0.0))
            q[i] = plant.q
            dq[i] = plant.dq
            tip[i] = plant.tip()
            if scene.moves:
                controller.pipeline.protection.surroundings.locate(driver.poses)
            if not loop.tick():
                raise loop.error or ArmControlError(loop.waiting or f"states {loop.check.problem}")
            measured[i] = driver.reading[1:3]
            command = driver.command
            u[i] = command if interface == EFFORT else plant.effort
            if interface != EFFORT:
                commands.append(command)
            if scene:
                contact[i] = plant.contact_force
            if external is None and (push or has_sensor or (scene and contact[i].any())):
                external = np.zeros((steps, 6))
            if external is not None:
                external[i] = controller.external_wrench
    if callable(target):
        controller.reference.schedule = None
    t_all = np.arange(steps, dtype=float) * dt
    sent = np.array(commands) if commands else None
    return Run(
        robot, t_all, q, dq, u, tip, controller.status, measured, scene, contact, external, sent
    )


def simulate_settings(
    robot: Robot,
    controller: Controller,
    target: Array | Target | Trajectory,
    settings: Settings,
    **more: Any,
) -> Run:
    """Call `simulate` with the start, the duration and the plant that ``settings`` give.

    Further keywords are passed on to `simulate`.
    """
    plant = {name: getattr(settings, name) for name in PlantOptions.names()}
    start = robot.start(settings.initial_positions, controller.scene)
    return simulate(
        robot, controller, target, settings.duration or DURATION, start, **plant, **more
    )
