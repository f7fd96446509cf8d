"""This module has `plan_path`, which finds a collision-free path to a target."""

import time
from collections.abc import Callable, Mapping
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
from arm_control.planning.ik.group_targets import GroupTargets, read_targets
from arm_control.planning.ik.groups import GroupSolver
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ik.solve import solved
from arm_control.planning.paths.flow import Flow
from arm_control.planning.paths.planner import Planner
from arm_control.planning.target import Target
from arm_control.planning.timing.limits import limits_of
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

_SEED = whole(0, 2**32 - 1)
_DEFAULTS = ControlOptions()
# The clock is read after this many units of work, which take some 5 ms.
_SLICE = 20_000.0
_OPTIONS = ("collision_margin", "max_speed", "max_angular_speed", "max_acceleration", "max_jerk")


@dataclass(frozen=True)
class Path:
    """A path is what `plan_path`, `plan_line` or `plan_arc` found.

    ``message`` gives the details.
    """

    found: bool
    message: str
    q: Array
    """These waypoints, shape (count, n), lead from the start to the goal.

    Straight lines between them are free. There are no rows if no path was found.
    """
    robot: Robot = field(repr=False)
    options: ControlOptions = field(repr=False)
    timing: Callable[[], Trajectory] | None = field(default=None, repr=False)

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """The trajectory is within the arm's limits and proved free.

        It is None if there is no path.
        """
        return self.timing() if self.timing else None


def plan_path(
    robot: Robot,
    q0: ArrayLike,
    target: Target | ArrayLike | Mapping[str, Target | ArrayLike],
    scene: Scene | None = None,
    seed: int = 0,
    timeout: float = 5.0,
    **options: Any,
) -> Path:
    """Plan from ``q0`` to a point, a pose or a joint target, clear of the arm itself and a scene.

    The search is RRT-Connect. The trajectory is made when it is first asked for, and cuts the
    path's corners.

    Args:
        robot: The robot.
        q0: The joint positions at the start, in rad or m, shape (n,).
        target: A `Target`, or a point [x, y, z] in the root link's frame, in m. For a robot with
            several tips, give a joint target, or map some groups' names to their targets. A group
            that has none may move out of the way, but its own joints end where they began.
        scene: The obstacles.
        seed: The seed of the search. The same seed gives the same path.
        timeout: How long to search, in s.
        options: The settings ``collision_margin``, ``max_speed``, ``max_angular_speed``,
            ``max_acceleration`` and ``max_jerk``.

    Returns:
        The path. If there is none, ``found`` is false and ``message`` says why.

    Raises:
        ArmControlError: An argument is malformed, an option is unknown, or a joint target is
            outside the limits.
    """
    chosen = planning_options(robot, options)
    q0 = robot.check(q0, "q0")
    asked = read_targets(robot, target, q0)
    seed = _SEED.check("seed", seed)
    timeout = POSITIVE.check("timeout", timeout)
    world = robot.shapes.world(scene, chosen.collision_margin)
    goal: Array | IKSolver | GroupSolver
    if isinstance(asked, Target) and asked.joints is not None:
        goal = end = asked.joint_positions(robot, q0, q0)
    else:
        if isinstance(asked, GroupTargets):
            goal = GroupSolver(robot, asked, q0, world)
        else:
            goal = solved(robot, asked, q0, world)
        if not goal.met:
            return Path(False, goal.shortfall(), np.zeros((0, robot.n)), robot, chosen)
        end = goal.best.q
    planner = _planned(Planner(world, q0, goal, seed, _SLICE, escapes=False), timeout)
    if planner.problem:  # Hulls touch at an end. The meshes may not.
        if finer := refined(world, [q0, end]):
            world = finer
            planner = _planned(Planner(world, q0, end, seed, _SLICE), timeout)
        elif world.clearance(q0).distance < TOUCHING and (finer := refined(world, [q0])):
            planner.problem = f"the target is in a collision: {finer.explain(finer.clearance(end))}"
        elif world.clearance(q0).distance < 1.01 * TOUCHING:
            planner = _planned(Planner(world, q0, goal, seed, _SLICE), timeout)
    if planner.path is None:
        problem = planner.problem or f"no way to the target was found in {timeout:g} s"
        return Path(False, problem, np.zeros((0, robot.n)), robot, chosen)
    tight = "" if planner.share == 1 else f", keeping only {planner.share:.0%} of the margin"
    timing = partial(_timed_motion, world, planner.clearances, planner.path, chosen)
    message = f"found a path of {len(planner.path)} waypoints{tight}"
    return Path(True, message, planner.path, robot, chosen, timing)


def _planned(planner: Planner, timeout: float) -> Planner:
    """Run a planner until it ends, or until ``timeout`` s have passed with no path in hand."""
    began = time.monotonic()
    for _ in planner.slices():
        if not planner.met and time.monotonic() - began > timeout:
            break
    return planner


def planning_options(robot: Robot, given: dict[str, Any]) -> ControlOptions:
    """Check a planner's keywords, and return them as options.

    Raises:
        ArmControlError: A keyword is unknown, or its value does not fit the robot.
    """
    if not given:
        return _DEFAULTS
    for name in given.keys() - _OPTIONS:
        raise unknown("option", name, _OPTIONS)
    chosen = _DEFAULTS.changed(given)
    for name in ("max_acceleration", "max_jerk"):
        robot.each(getattr(chosen, name) or (1.0,), name)
    return chosen


def _timed_motion(
    world: World, clearances: Array, path: Array, options: ControlOptions
) -> Trajectory:
    """Return the smooth, timed motion along a path."""
    limits = limits_of(world.robot, options).planned()
    flow = Flow(world, clearances, limits, path)
    for _ in flow.slices():
        pass
    return flow.curve.trajectory()
