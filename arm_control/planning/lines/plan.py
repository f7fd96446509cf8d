"""This module plans lines and arcs. A motion keeps the tip to its path, or is not begun."""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, to_quaternion, to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import ANGLE_TOLERANCE, Directions
from arm_control.planning.lines.checking import Checker
from arm_control.planning.lines.fitting import smoothed
from arm_control.planning.lines.poses import continuous
from arm_control.planning.lines.redundancy import RedundancyRule, is_wasteful, rules_for
from arm_control.planning.lines.shapes import TOLERANCE, Arc, Shape, runs
from arm_control.planning.lines.tracing import Blocked, Tracer
from arm_control.planning.paths.path import Path, planning_options
from arm_control.planning.target import Target, as_target, listed
from arm_control.planning.timing.along import SLOWED, time_along
from arm_control.planning.timing.curves import Curve, at_rest, chained, stopping
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.planning.trajectory import FARTHEST_START
from arm_control.settings.kinds import NOT_NEGATIVE, between
from arm_control.settings.vocabulary import ControlOptions

SPEED = 0.25
"""The tip moves at this speed by default, in m/s, which is ISO 10218's reduced speed."""
_SPEEDS = between(1e-4, 100)
# A turn on the spot moves a lever of this share of the arm's size at the given speed.
_TURNING_LEVER = 0.25
# Another use of the redundant joints is preferred if it takes less than this share of the time.
_PREFERRED_TIME = 0.9


class UnturnedPoint(Target):
    """This point of a path asks for the tool's orientation to be kept, and not left free."""


class _Plan(NamedTuple):
    """A plan is one way to keep to the path. ``limited`` says whether a joint slows it."""

    q: Array
    curve: Curve
    nearest: Array | None
    note: str
    limited: bool

    def beats(self, other: "_Plan") -> bool:
        """Return whether this plan keeps the speed where another does not, or is much quicker."""
        keeps_speed = other.limited and not self.limited
        return keeps_speed or self.curve.ends < _PREFERRED_TIME * other.curve.ends


class LinePlanner:
    """This planner follows lines or an arc, in slices of work.

    When `slices` ends there is a ``curve``, or else ``message`` says why not.
    """

    def __init__(
        self,
        robot: Robot,
        q: Array,
        targets: Sequence[Target],
        speed: float,
        limits: Limits,
        directions: Directions | None = None,
    ) -> None:
        """Turn the targets into a list of poses.

        A target with no orientation keeps the one before it: after a pose, a point moves the tool
        without turning it. If no target has an orientation, the tool is free to turn on the way,
        unless the first is an `UnturnedPoint`.

        Args:
            robot: The robot.
            q: The joint positions at the start, in rad or m, shape (n,).
            targets: The points and poses to pass through, in the root link's frame.
            speed: The tip's speed, in m/s.
            limits: The limits that the motion keeps to.
            directions: The directions that are controlled. By default all are.
        """
        self._robot = robot
        self._limits = limits
        self._speed = min(speed, limits.tip_speed)
        oriented = next((t for t in targets if t.orientation is not None), targets[0])
        survey = robot.survey
        directions = directions or Directions()
        unturned = isinstance(oriented, UnturnedPoint) and survey.pose_rank > survey.position_rank
        self._directions = directions if unturned else directions.for_target(oriented)
        self._notes: list[str] = []
        if unturned:
            self._notes.append("the path has positions alone, so the tool keeps its orientation")
        self._lever = _TURNING_LEVER * survey.size
        tip = robot.tip_pose(q)
        positions = [tip[:3, 3]]
        turns = [to_quaternion(tip[:3, :3])]
        for target in targets:
            given = target.position
            positions.append(positions[-1] if given is None else survey.onto_plane(given))
            turns.append(turns[-1] if target.orientation is None else target.orientation)
        self._poses = continuous(np.hstack([positions, turns]))
        self.q = q[None]
        self.message = ""
        self.curve: Curve | None = None
        self.nearest: Array | None = None
        """This array has the least distance of each pair along the way, in m."""

    def lines(self, blend: float, tolerance: float = TOLERANCE) -> list[Shape]:
        """Return the shapes of lines through the targets. `runs` describes the arguments."""
        return list(runs(self._poses, blend, tolerance, self._lever))

    def arc(self) -> list[Shape]:
        """Return the shape of an arc through two targets."""
        return [Arc(self._poses, self._lever)]

    def slices(
        self, shapes: list[Shape], world: World | None, posture: Array | None = None
    ) -> Iterator[None]:
        """Trace, check and time each shape, yielding between slices of the work.

        Args:
            shapes: What `lines` or `arc` returned.
            world: The world in which the path must touch nothing, if any.
            posture: The joint positions that redundant joints drift towards. By default several
                rules for them are tried.
        """
        robot = self._robot
        directions = self._directions
        smooth = []
        for shape in shapes:
            smooth.append((yield from smoothed(shape)))
        rules = (
            rules_for(robot, directions, self.q[0])
            if posture is None
            else [RedundancyRule((), posture)]
        )
        best = None
        wasteful = False
        for rule in rules:
            plan = yield from self._either_side(rule, smooth, world)
            if plan and (not best or wasteful or plan.beats(best)):
                best = plan
                wasteful = bool(rule.held) and is_wasteful(robot, directions, plan.q)
            if best and not (rule.held and (best.limited or wasteful)):
                break
        if best:
            self.q, self.curve, self.nearest = best[:3]
            self.message = "; ".join(
                filter(None, [*self._notes, self.missed_orientation(), best.note])
            )

    def missed_orientation(self) -> str:
        """Say by how much an arm of few joints misses the last orientation, if it does."""
        rotation = self._robot.tip_pose(self.q[-1])[:3, :3]
        turn = to_rotation_vector(from_quaternion(self._poses[-1, 3:]) @ rotation.T)
        angle = math.hypot(*(self._directions.orientation @ turn))
        missed = f"the arm can only get within {math.degrees(angle):.1f}° of the orientation"
        return missed if angle > ANGLE_TOLERANCE else ""

    def extent(self, distance: float) -> str:
        """Return a distance along the path as text: in m, or in rad if the tip only turns."""
        on_the_spot = np.ptp(self._poses[:, :3], axis=0).max() < TOLERANCE
        turns = np.ptp(self._poses[:, 3:], axis=0).max() > TOLERANCE
        return f"{distance / self._lever:.3f} rad" if on_the_spot and turns else f"{distance:.3f} m"

    def _either_side(
        self, rule: RedundancyRule, shapes: list[Shape], world: World | None
    ) -> Generator[None, None, _Plan | None]:
        """Return a plan by one rule for the spare joints, or else leave the reason in `message`."""
        whole = sum(shape.length for shape in shapes)
        for side in (1, -1):
            tracer = Tracer(self._robot, self._directions, rule, side)
            try:
                return (yield from self._plan(tracer, shapes, world))
            except Blocked as blocked:
                place = f"{self.extent(blocked.where)} of {self.extent(whole)}"
                if side == 1:
                    self.message = f"the path is not begun: at {place} {blocked.why}"
            if not tracer.forked:
                break
        return None

    def _plan(
        self, tracer: Tracer, shapes: list[Shape], world: World | None
    ) -> Generator[None, None, _Plan]:
        """Plan all the shapes with one tracer, or raise `Blocked`."""
        rows = [self.q]
        parts = [stopping(0.0, at_rest(self.q[0]), self._limits)]
        checker = Checker(world, self.q[0]) if world else None
        done = 0.0
        slowest = [(True, SLOWED, "")]
        limited = False
        for shape in shapes:
            try:
                s, q = yield from tracer.trace(shape, rows[-1][-1])
                if checker:
                    yield from checker.check(s, q, shape is shapes[-1])
            except Blocked as blocked:
                raise Blocked(done + blocked.where, blocked.why) from None
            timed = yield from time_along(s, q, self._speed, self._limits, self._robot.survey)
            limit = f"the {timed.limit} limit of joint {self._robot.joint_names[timed.joint]!r}"
            for short, share, where, why in (
                (timed.short, timed.share, timed.where, limit),
                (False, *shape.moving, "the tool's turn"),
            ):
                how = "so short that it is slower, with" if short else "slowed to"
                note = f"{how} {share:.0%} of the speed at {self.extent(done + where)}, for {why}"
                if share < SLOWED:
                    slowest.append((short, share, note))
            limited = limited or (timed.share < SLOWED and not timed.short)
            rows.append(q[1:])
            parts.append(timed.curve)
            done += shape.length
        nearest = checker.nearest if checker else None
        return _Plan(np.vstack(rows), chained(parts), nearest, min(slowest)[2], limited)


def tip_targets(given: Any, robot: Robot | None = None, q: ArrayLike | None = None) -> list[Target]:
    """Return one target or a sequence of them as a list of points and poses, by `as_target`.

    Raises:
        ArmControlError: There is no target, or one has joints or a wrench.
    """
    targets = [as_target(each, robot, q) for each in listed(given)]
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

    Args:
        robot: The robot.
        q: The joint positions at the start, in rad or m, shape (n,).
        target: A `Target`, a point [x, y, z] in the root link's frame in m, a (4, 4) pose, or a
            sequence of those. A point keeps the orientation of the pose before it. If all are
            points, the orientation is left free.
        speed: The tip's speed, in m/s. The motion is slower where a joint's limits need it.
        blend: The distance from a corner within which it is rounded, in m. With zero the tip stops
            at sharp corners.
        scene: The obstacles that the arm must not touch.
        options: The further keywords of `plan_path`.

    Returns:
        The path. If it cannot be followed to its end, ``found`` is false and ``message`` says where
        and why.

    Raises:
        ArmControlError: An argument is malformed or out of range.
    """
    planner, chosen = _planner(robot, q, tip_targets(target, robot, q), speed, options)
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
    """Plan an arc for the tip, from where it is at ``q``, through the point ``via`` to a target.

    Args:
        robot: The robot.
        q: The joint positions at the start, in rad or m, shape (n,).
        via: A point on the arc, in the root link's frame, in m. Any orientation is ignored.
        target: The point or pose at which the arc ends. The tool turns evenly on the way to a pose.
        speed: The tip's speed, in m/s.
        scene: The obstacles that the arm must not touch.
        options: The further keywords of `plan_path`.

    Returns:
        The path, as `plan_line` gives it.

    Raises:
        ArmControlError: The three points are in line, or an argument is malformed or out of range.
    """
    via, target = tip_targets([via, target], robot, q)
    if via.position is None:
        raise ArmControlError("via needs a position")
    planner, chosen = _planner(robot, q, [Target(via.position), target], speed, options)
    return _planned(robot, planner, planner.arc(), scene, chosen)


def _planner(
    robot: Robot, q: ArrayLike, targets: list[Target], speed: float, options: dict[str, Any]
) -> tuple[LinePlanner, ControlOptions]:
    """Check the arguments that lines and arcs share. Return a planner and its options."""
    robot.require_one_tip()
    chosen = planning_options(robot, options)
    speed = _SPEEDS.check("speed", speed)
    limits = limits_of(robot, chosen).planned()._replace(tip_speed=chosen.speed_cap or math.inf)
    past = FARTHEST_START * robot.survey.units
    q = robot.check_positions(q, "q", robot.check(q).clip(robot.lower - past, robot.upper + past))
    return LinePlanner(robot, q, targets, speed, limits), chosen


def _planned(
    robot: Robot, planner: LinePlanner, shapes: list[Shape], scene: Any, options: ControlOptions
) -> Path:
    """Run a planner to its end, and return its result as a `Path`."""
    for _ in planner.slices(shapes, robot.shapes.world(scene, options.collision_margin)):
        pass
    if not (curve := planner.curve):
        return Path(False, planner.message, planner.q[:0], robot, options)
    found = f"found a path of {planner.extent(sum(shape.length for shape in shapes))}"
    message = "; ".join(filter(None, (found, planner.message)))
    return Path(True, message, planner.q, robot, options, curve.trajectory)
