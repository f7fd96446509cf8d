"""`plan_path`: a way to a target that touches nothing."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import unknown
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.planner import Planner
from arm_control.planning.paths.timing import timed
from arm_control.planning.target import Target, as_target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

_SEED, _DEFAULTS = whole(0, 2**32 - 1), ControlOptions()


@dataclass(frozen=True)
class Path:
    """What `plan_path` found."""

    found: bool
    message: str
    q: Array
    """Waypoints from the start to the goal, between which straight lines are free; or no rows."""
    robot: Robot = field(repr=False)
    options: ControlOptions = field(repr=False)

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """Those lines, timed within the arm's limits. None if no path was found."""
        speeds = self.options.max_speed, self.options.max_angular_speed
        return timed(self.robot, self.q, *speeds) if self.found else None


def plan_path(
    robot: Robot,
    q0: ArrayLike,
    target: Target | ArrayLike,
    scene: Scene | None = None,
    seed: int = 0,
    timeout: float = 5.0,
    **options: float | None,
) -> Path:
    """Plan from ``q0`` to a point, a pose or a joint target, clear of the arm itself and a scene.

    The same seed gives the same path. ``timeout`` is in seconds. Further keywords are the settings
    ``collision_margin``, ``max_speed`` and ``max_angular_speed``.
    """
    chosen = _options(options)
    q0, target = robot.check(q0, "q0"), as_target(target)
    seed, timeout = _SEED.check("seed", seed), POSITIVE.check("timeout", timeout)
    world = robot.shapes.world(scene, chosen.collision_margin)
    goal: Array | IKSolver
    if target.joints is not None:
        goal = target.joint_positions(robot, q0, q0)
    else:
        (goal := IKSolver(robot, target, q0, world=world)).finish()
        if goal.out_of_reach:
            return Path(False, goal.shortfall(), np.zeros((0, robot.n)), robot, chosen)
    planner, began = Planner(world, q0, goal, seed, 20_000.0), time.monotonic()
    for _ in planner.slices():
        if not planner.met and time.monotonic() - began > timeout:
            break
    if planner.path is None:
        problem = planner.problem or f"no way to the target was found in {timeout:g} s"
        return Path(False, problem, np.zeros((0, robot.n)), robot, chosen)
    tight = "" if planner.share == 1 else f", keeping only {planner.share:.0%} of the margin"
    return Path(
        True, f"found a path of {len(planner.path)} waypoints{tight}", planner.path, robot, chosen
    )


def _options(given: dict[str, float | None]) -> ControlOptions:
    for name in given:
        if name not in (valid := ("collision_margin", "max_speed", "max_angular_speed")):
            raise unknown("option", name, valid)
    return _DEFAULTS.changed(given) if given else _DEFAULTS
