"""`plan_line` and `plan_arc`: motions that keep the tip to a given path, or are not begun."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.lines.shapes import Arc, Pose, Shape, runs
from arm_control.planning.lines.tracing import Blocked, Tracer
from arm_control.planning.paths.edges import first_blocked, new_proof
from arm_control.planning.paths.path import Path, planning_options
from arm_control.planning.target import Target, as_target
from arm_control.planning.timing.along import time_along
from arm_control.planning.timing.curves import Curve, at_rest, chained, stopping
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.kinds import NOT_NEGATIVE, between
from arm_control.settings.vocabulary import ControlOptions

SPEED = 0.25
"""The tip's speed by default, m/s: ISO 10218's reduced speed."""
TOLERANCE = 5e-5
"""How far from a corner the tip may pass unasked, m."""
_SPEEDS = between(1e-4, 100)
_TURNING = 0.25  # of the arm's size: the lever at which a turn is as fast as the tip's speed
_SLOWED = 0.98  # of the speed, under which the message says so
_BATCH = 6  # samples that are checked within a slice of a control step


class UnturnedPoint(Target):
    """A point of a path that asks for the tool's orientation to be kept, and not left free."""


class LinePlanner:
    """Plans in slices. At their end there is a ``curve``, or else ``message`` says why not."""

    def __init__(
        self, robot: Robot, q: Array, targets: Sequence[Target], speed: float, limits: Limits,
        directions: Directions | None = None,
    ) -> None:  # fmt: skip
        """A point keeps the orientation before it. If all are points, orientation is left free."""
        self._robot, self._limits, self._speed = robot, limits, min(speed, limits.tip_speed)
        oriented = next((t for t in targets if t.orientation is not None), targets[0])
        survey, directions = robot.survey, directions or Directions()
        unturned = isinstance(oriented, UnturnedPoint) and survey.pose_rank > survey.position_rank
        self._directions = directions if unturned else directions.for_target(oriented)
        self._notes = ["the path has positions alone, so the tool keeps its orientation"] * unturned
        self._lever = _TURNING * robot.survey.size
        tip = robot.tip_pose(q)
        self.poses = [Pose(tip[:3, 3], tip[:3, :3])]
        for target in targets:
            position, rotation = self.poses[-1]
            if target.position is not None:
                position = robot.survey.onto_plane(target.position)
            if target.orientation is not None:
                rotation = from_quaternion(target.orientation)
            self.poses.append(Pose(position, rotation))
        self.q, self.message = q[None], ""
        self.curve: Curve | None = None
        self.nearest: Array | None = None
        """The least distance of each pair along the way."""

    def lines(self, blend: float, tolerance: float = TOLERANCE) -> list[Shape]:
        """Return the shapes of lines through the targets."""
        return list(runs(self.poses, blend, tolerance, self._lever))

    def arc(self) -> list[Shape]:
        """Return the shape of an arc through two targets."""
        return [Arc(self.poses[0], self.poses[1].position, self.poses[2], self._lever)]

    def slices(
        self, shapes: list[Shape], world: World | None, posture: Array | None = None
    ) -> Iterator[None]:
        """Trace each shape, check it, and time it."""
        tracer, done, slowest = Tracer(self._robot, self._directions, posture), 0.0, _SLOWED
        whole, note = sum(shape.length for shape in shapes), ""
        parts = [stopping(0.0, at_rest(self.q[0]), self._limits)]
        for shape in shapes:
            try:
                s, q = yield from tracer.trace(shape, self.q[-1])
                yield from self._check(world, s, q) if world else ()
            except Blocked as blocked:
                place = f"{done + blocked.where:.3f} m of {whole:.3f} m"
                self.message = f"the path is not begun: at {place} {blocked.why}"
                return
            timed = yield from time_along(s, q, self._speed, self._limits)
            if timed.share < slowest:
                slowest, joint = timed.share, self._robot.joint_names[timed.joint]
                place = f"{done + timed.where:.3f} m"
                note = f"slowed to {slowest:.0%} of the speed at {place}, for joint {joint!r}"
            parts.append(timed.curve)
            self.q, done = np.vstack([self.q, q[1:]]), done + shape.length
        self.curve, self.message = chained(parts), "; ".join(filter(None, [*self._notes, note]))

    def _check(self, world: World, s: Array, q: Array) -> Iterator[None]:
        """A path that is given may come nearer to things than the margin, but may not touch."""
        proof = new_proof(world, np.full(len(world), TOUCHING))
        for first in range(0, len(q) - 1, _BATCH):
            batch = q[first : first + _BATCH + 1]
            if (k := first_blocked(proof, batch)) >= 0:
                near = np.linspace(batch[k], batch[k + 1], 9)
                a, b = min(map(world.clearance, near)).between
                raise Blocked(float(s[first + k]), f"{a!r} would touch {b!r}")
            known = [] if self.nearest is None else [self.nearest]
            self.nearest = np.min([*known, *map(world.distances, batch[[0, -1]])], axis=0)
            yield


def tip_targets(given: Any) -> list[Target]:
    """Return one target, a bare point, or a sequence of either, as a list of points and poses."""
    several = isinstance(given, Sequence | np.ndarray) and not any(map(np.isscalar, given))
    targets = [as_target(each) for each in (given if several else [given])]
    if not targets or any(t.joints is not None or t.wrench is not None for t in targets):
        raise ArmControlError("a path needs one or more points or poses, with no joints or wrench")
    return targets


def plan_line(
    robot: Robot,
    q: ArrayLike,
    target: Target | ArrayLike | Sequence[Target],
    speed: float = SPEED,
    blend: float = 0.0,
    scene: Scene | None = None,
    **options: Any,
) -> Path:
    """Plan straight lines for the tip, from where it is at ``q`` through one target or several.

    ``speed`` is in m/s. Corners are rounded within ``blend`` metres, or else stopped at. The
    further keywords are those of `plan_path`.
    """
    planner, chosen = _planner(robot, q, tip_targets(target), speed, options)
    shapes = planner.lines(NOT_NEGATIVE.check("blend", blend))
    return _planned(robot, planner, shapes, scene, chosen)


def plan_arc(
    robot: Robot,
    q: ArrayLike,
    via: Target | ArrayLike,
    target: Target | ArrayLike,
    speed: float = SPEED,
    scene: Scene | None = None,
    **options: Any,
) -> Path:
    """Plan an arc for the tip, from where it is at ``q``, through the point ``via`` to a target."""
    via, target = tip_targets([via, target])
    if via.position is None:
        raise ArmControlError("via needs a position")
    planner, chosen = _planner(robot, q, [Target(via.position), target], speed, options)
    return _planned(robot, planner, planner.arc(), scene, chosen)


def _planner(
    robot: Robot, q: ArrayLike, targets: list[Target], speed: float, options: dict[str, Any]
) -> tuple[LinePlanner, ControlOptions]:
    chosen, speed = planning_options(robot, options), _SPEEDS.check("speed", speed)
    limits = limits_of(robot, chosen).planned()._replace(tip_speed=chosen.speed_cap or math.inf)
    return LinePlanner(robot, robot.check_positions(q, "q"), targets, speed, limits), chosen


def _planned(
    robot: Robot, planner: LinePlanner, shapes: list[Shape], scene: Any, options: ControlOptions
) -> Path:
    for _ in planner.slices(shapes, robot.shapes.world(scene, options.collision_margin)):
        pass
    if not (curve := planner.curve):
        return Path(False, planner.message, planner.q[:0], robot, options)
    found = f"found a path of {sum(shape.length for shape in shapes):.3f} m"
    message = "; ".join(filter(None, (found, planner.message)))
    return Path(True, message, planner.q, robot, options, curve.trajectory)
