"""`plan_path`: a way to a target that touches nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import unknown
from arm_control.geometry.refining import refined
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ik.solve import solved
from arm_control.planning.paths.flow import Flow
from arm_control.planning.paths.planner import Planner
from arm_control.planning.target import Target, as_target
from arm_control.planning.timing.curves import at_rest, stopping
from arm_control.planning.timing.limits import limits_of
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

_SEED, _DEFAULTS = whole(0, 2**32 - 1), ControlOptions()
_SLICE = 20_000.0  # units of work between looks at the clock: some 5 ms
_OPTIONS = ("collision_margin", "max_speed", "max_angular_speed", "max_acceleration", "max_jerk")


@dataclass(frozen=True)
class Path:
    """What `plan_path`, `plan_line` or `plan_arc` found."""

    found: bool
    message: str
    q: Array
    """Waypoints from the start to the goal, between which straight lines are free; or no rows."""
    robot: Robot = field(repr=False)
    options: ControlOptions = field(repr=False)
    timing: Callable[[], Trajectory] | None = field(default=None, repr=False)

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """The motion, within the arm's limits and proved free. None if no path was found."""
        return self.timing() if self.timing else None


def plan_path(
    robot: Robot,
    q0: ArrayLike,
    target: Target | ArrayLike,
    scene: Scene | None = None,
    seed: int = 0,
    timeout: float = 5.0,
    **options: Any,
) -> Path:
    """Plan from ``q0`` to a point, a pose or a joint target, clear of the arm itself and a scene.

    The same seed gives the same path. ``timeout`` is in seconds. Further keywords are the settings
    ``collision_margin``, ``max_speed``, ``max_angular_speed``, ``max_acceleration`` and
    ``max_jerk``. The trajectory is made when it is first asked for, and cuts the path's corners.
    """
    chosen = planning_options(robot, options)
    q0, target = robot.check(q0, "q0"), as_target(target)
    seed, timeout = _SEED.check("seed", seed), POSITIVE.check("timeout", timeout)
    world = robot.shapes.world(scene, chosen.collision_margin)
    goal: Array | IKSolver
    if target.joints is not None:
        goal = end = target.joint_positions(robot, q0, q0)
    else:
        goal = solved(robot, target, q0, world)
        if not goal.met:
            return Path(False, goal.shortfall(), np.zeros((0, robot.n)), robot, chosen)
        end = goal.best.q
    planner = _planned(Planner(world, q0, goal, seed, _SLICE, escapes=False), timeout)
    if planner.problem:  # Hulls touch at an end. The meshes may not.
        if finer := refined(world, [q0, end]):
            planner = _planned(Planner(world := finer, q0, end, seed, _SLICE), timeout)
        elif world.clearance(q0).distance < TOUCHING and (finer := refined(world, [q0])):
            planner.problem = f"the target is in a collision: {finer.explain(finer.clearance(end))}"
        elif world.clearance(q0).distance < 1.01 * TOUCHING:
            planner = _planned(Planner(world, q0, goal, seed, _SLICE), timeout)
    if planner.path is None:
        problem = planner.problem or f"no way to the target was found in {timeout:g} s"
        return Path(False, problem, np.zeros((0, robot.n)), robot, chosen)
    tight = "" if planner.share == 1 else f", keeping only {planner.share:.0%} of the margin"
    timing = partial(_flowing, world, planner.clearances, planner.path, chosen, seed)
    message = f"found a path of {len(planner.path)} waypoints{tight}"
    return Path(True, message, planner.path, robot, chosen, timing)


def _planned(planner: Planner, timeout: float) -> Planner:
    began = time.monotonic()
    for _ in planner.slices():
        if not planner.met and time.monotonic() - began > timeout:
            break
    return planner


def planning_options(robot: Robot, given: dict[str, Any]) -> ControlOptions:
    """Check a planner's keywords."""
    if not given:
        return _DEFAULTS
    for name in given.keys() - _OPTIONS:
        raise unknown("option", name, _OPTIONS)
    chosen = _DEFAULTS.changed(given)
    for name in ("max_acceleration", "max_jerk"):
        robot.each(getattr(chosen, name) or (1.0,), name)
    return chosen


def _flowing(
    world: World, clearances: Array, path: Array, options: ControlOptions, seed: int
) -> Trajectory:
    limits = limits_of(world.robot, options).planned()
    flow = Flow(world, clearances, limits, stopping(0.0, at_rest(path[0]), limits), path, seed)
    for _ in flow.slices():
        pass
    return flow.curve.trajectory()
