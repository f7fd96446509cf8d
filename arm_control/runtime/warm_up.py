"""Dry runs that load the kernels before a control loop starts, so that no step has to wait.

Run as a program, this module is the child process in which `precompile` compiles them.
"""

import gc
import logging
import os
import sys
import threading
import warnings
from contextlib import suppress

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.laws.mpc import MPC
from arm_control.control.laws.osc_kernel import operational_effort
from arm_control.control.monitoring.monitor import PERIOD
from arm_control.control.output.effort_kernel import realise
from arm_control.control.registry import BUILT_IN, controller_class, make_controller
from arm_control.errors import ArmControlWarning
from arm_control.geometry.exact import load_triangle_kernels
from arm_control.geometry.queries import gap_between
from arm_control.geometry.scenes.obstacles import Sphere
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import pack
from arm_control.loading import load_robot
from arm_control.maths import jit
from arm_control.maths.jit import compile_now
from arm_control.model.robot import Robot
from arm_control.planning.excitation import exciting_motion
from arm_control.planning.ilqr.reach import plan_reach
from arm_control.planning.paths.clearances import nearest_at
from arm_control.planning.paths.cuts import cut
from arm_control.planning.paths.edges import first_blocked, new_collision_checker
from arm_control.planning.paths.flow import Prover
from arm_control.planning.paths.planner import Planner
from arm_control.planning.refining import refined
from arm_control.planning.ring import ring_of_targets
from arm_control.planning.timing.curves import Curve
from arm_control.planning.timing.tracking import keep_within
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.precompile import SHAPES, locked, parts_for
from arm_control.settings.vocabulary import Settings

# The number of new objects between garbage collections, which would otherwise take an eighth of the
# time.
_GC_THRESHOLD = 1_000_000
# These parts are one large kernel each. It needs no robot, so it can compile beside the model's.
_LARGEST = {"output": realise, "osc": operational_effort}


def exercise(robot: Robot, names: tuple[str, ...] = tuple(BUILT_IN)) -> None:
    """Take a few steps with each named controller, so that none has a kernel left to load."""
    for name in names:
        _step(make_controller(name, robot))


def rehearse(settings: Settings, robot: Robot) -> None:
    """Load the kernels that these settings need, by taking a few steps with a spare controller.

    A user's own control law is not run. The built-in laws that it may use run in its place.
    """
    names = [settings.controller]
    if settings.controller not in BUILT_IN:
        predictive = issubclass(controller_class(settings.controller), MPC)
        names = [name for name, kind in BUILT_IN.items() if predictive or kind is not MPC]
    if robot.passive.any():  # Its swings need a solver for its number of joints.
        refined(robot, plan_reach(robot, robot.home, robot.survey.tips[0], steps=2), None)
        robot = robot.with_passive([])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        for name in names:
            reference = "smooth" if settings.reference == "smooth" else "step"
            chosen = settings.changed({"controller": name, "reference": reference})
            _step(controller_class(name)(robot, 1 / settings.rate, chosen))
        if "impedance" in parts_for(settings):
            exercise(robot, ("impedance",))
        _rehearse_sliding()  # A jog may come at any time.


def _rehearse_sliding() -> None:
    keep_within(np.eye(1), np.eye(1), np.ones(1), np.zeros(1))


def warm_up_scene(robot: Robot, parts: tuple[str, ...] = SHAPES) -> None:
    """Load the kernels that avoid collisions, for those ``parts`` of `SHAPES` that are given."""
    scene = Scene([Sphere(1.0, [1e3, 0, 0], "far")])
    if "barrier" in parts:
        controller = make_controller("pd", robot.with_passive([]))
        for k in range(6):  # An obstacle that keeps being moved comes to count as passing.
            controller.set_scene(scene.moved("far", [1e3, k, 0]))
            controller.step(k / 25, robot.home, np.zeros(robot.n))
    if "proof" in parts:
        world = robot.shapes.world(scene)
        line = np.array([robot.home] * 2)
        Prover(world, world.margins).is_free(Curve(np.arange(2.0), np.zeros((3, 2, robot.n))))
        first_blocked(new_collision_checker(world, world.margins), line)
        nearest_at(world, line)
        gap_between(pack(scene.pieces * 2), 1.0)
        load_triangle_kernels()
    if "paths" in parts:
        Planner(robot.shapes.world(scene), robot.home, robot.home).rehearse()
        compile_now(cut)


def _step(controller: Controller) -> None:
    """Step a controller at the robot's home, with a point and then a trajectory as its target."""
    robot = controller.robot
    wrench = np.zeros(6) if controller.options.wrench_topic or controller.needs_sensor else None
    if isinstance(controller, MPC):  # It has kernels of its own for an obstacle that moves.
        controller.set_scene(Scene([Sphere(1.0, [1e3, 0, 0], velocity=[1.0, 0, 0])]))
    for i, task in enumerate([robot.survey.tips[0], Trajectory([1.0], [robot.home])]):
        controller.set_target(task)
        controller.step(i * controller.dt, robot.home, np.zeros(robot.n), wrench)
    controller.approach(robot.home, robot.home)  # A detour or a user's law may call it.
    steps = 2
    if controller.last.estimate.real:
        steps += round(PERIOD / controller.dt)
    for i in range(2, 2 + steps):  # By now the monitor gives a verdict.
        controller.step(i * max(controller.dt, PERIOD), robot.home, np.zeros(robot.n), wrench)


def _compile(part: str) -> None:
    """Compile the kernels of one part. They do not depend on the robot, so any will do."""
    if part in _LARGEST:
        jit.compile_now(_LARGEST[part])
        return
    robot = load_robot()
    pd = make_controller("pd", robot)
    if part in BUILT_IN:
        exercise(robot, (part,))
        if part == "impedance":
            _step(make_controller("pd", robot, contact_limit=1e9))
    elif part == "model":
        ring_of_targets(robot, robot.home)
    elif part == "sensing":
        pd.estimator.update(0.0, 0.0, robot.home, np.zeros(robot.n), pd.last)
    elif part in ("step", "max_speed"):
        pd = make_controller("pd", robot, **{part: 1.0} if part == "max_speed" else {})
        for i in range(3):
            pd.step(i * PERIOD, robot.home, np.zeros(robot.n))
        pd.approach(robot.home, robot.home)
        _rehearse_sliding()
    elif part == "adapt":
        _step(make_controller("pd", robot, adapt=True, contact_limit=1e9))
    elif part in SHAPES:
        warm_up_scene(robot, (part,))
    elif part == "smooth":
        _step(make_controller("pd", robot, reference="smooth"))
    elif part == "fit":
        exciting_motion(robot, robot.home, 1.0)
    elif part == "slewed":
        _step(make_controller("ilqr", robot, effort_rate_limit=1e9))


def _exit_with_parent() -> None:
    os.read(0, 1)  # The pipe closes when the parent ends, however it ends.
    os._exit(1)


def _compile_untaken(parts: list[str], idle: bool) -> None:
    """Compile each part that is not done, and that no other process is compiling."""
    for part in parts:
        # An idle process takes other locks, so that an urgent one never has to wait for it.
        lock = f"{part}.lock.idle" if idle else f"{part}.lock"
        with suppress(BlockingIOError), locked(lock, wait=False):
            done = jit.CACHE_FOLDER / f"{part}.done"
            if not done.exists():
                _compile(part)
                done.touch()


def _main(words: list[str]) -> None:
    """Compile the named parts, in two processes unless idle."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.disable()
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)
    idle = words[0] == "--idle"
    twin = None if idle or len(words) == 1 else os.fork()
    if twin == 0:
        threading.Thread(target=_exit_with_parent, daemon=True).start()
    _compile_untaken(words[1:] if idle else words, idle)
    if twin:
        os.waitpid(twin, 0)
    os._exit(0)  # Taking the compiler's objects apart would only keep the caller waiting.


if __name__ == "__main__":
    _main(sys.argv[1:])
