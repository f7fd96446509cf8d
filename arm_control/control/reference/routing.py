"""Choosing to go round when the straight way to a target is blocked by an obstacle."""

import math

import numpy as np

from arm_control.control.reference.motions.brake import CHORD
from arm_control.control.reference.motions.hold import Halt
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.route import Route
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.scales import PERSISTENCE, STILL
from arm_control.planning.paths.clearances import is_free, least_clearances
from arm_control.planning.timing.curves import at_rest, for_line, quickest

_ROUTES = 4  # to one target in one scene: if so many fail, the arm cannot follow them
_CHORDS = 100  # at most for a curve, which bounds the work of a step; a long one is nearly straight
_PAUSE = 1.0  # s between fresh starts, so that a scene which keeps changing does not shake the arm


class Router:
    """Chooses the way to one target that stands still.

    A line in joint space is checked beforehand. A line of the tip's is tried, until the monitor
    finds it blocked.
    """

    def __init__(self, t: float, world: World | None) -> None:
        self._began, self._world = t, world
        self._routes, self._steered, self._outdated = 0, -math.inf, False
        self._segment: object = None
        self.margins: Array | None = None
        """The clearances to keep: less than usual, where the goal lies so near."""

    def due(self, motion: Motion, world: World | None, blocked: bool, t: float) -> bool:
        """Say whether `steer` has anything to do."""
        if motion.solver and not motion.solver.done:
            return False
        return (
            world is not self._world
            or (motion.segment is not self._segment and world is not None)
            or (self._outdated and t > self._began + _PAUSE)
            or (blocked and self._routes < _ROUTES and t > self._steered + PERSISTENCE)
        )

    def steer(self, motion: Motion, start: StartState, blocked: bool) -> Motion | None:
        """Return the motion to go on with, or None for the task to begin afresh."""
        world, goal, q = start.world, motion.segment.goal, start.q
        if isinstance(motion, Route):  # Each is fresh, and the verdict may be of the one before.
            blocked = blocked and self._routes < _ROUTES
        changed, fresh = world is not self._world, motion.segment is not self._segment
        self._world, self._segment, self._steered = world, motion.segment, start.t
        self._routes *= not changed
        at_goal = world.distances(goal.joints) if world else np.array([math.inf])
        inside = at_goal.min() < TOUCHING
        # What stood in the way may have gone, or something may have come to the goal.
        gave_up = motion.problem or (motion.solver and motion.solver.best.contact)
        self._outdated = bool((self._outdated or changed) and (gave_up or inside))
        if self._outdated and (start.t > self._began + _PAUSE or not world):
            return None
        if not world:
            self.margins = None
            return motion
        self.margins = world.margins if inside else least_clearances(world, at_goal)
        if inside and not motion.timed:
            if not motion.solver or motion.solver.local:
                motion.problem = f"the target is in a collision: {world.clearance(goal.joints)}"
            self._routes += blocked
            return Halt(motion, start) if blocked else motion
        clear = motion.still_clear(world) if changed else None
        if clear is None and goal.rotation is None and not motion.timed and (changed or fresh):
            clear = _way_is_clear(world, start, goal.joints, at_goal)
        if (
            (clear is not False and not blocked)
            or motion.problem
            or world.distances(q).min() < TOUCHING
        ):
            return motion
        self._routes += 1
        return Route(goal.joints, motion.solver, start, self._routes, motion.way)


def _way_is_clear(world: World, start: StartState, goal: Array, at_goal: Array) -> bool:
    """Check the line to a goal, or the curve that a smooth motion which is under way would take.

    It need keep only half the margins, since the arm slides past what it comes so near.
    """
    q, state = start.q, start.shaped
    clearances = least_clearances(world, np.minimum(at_goal, world.distances(q)), 1 / 2)
    path = np.array([q, goal])
    if state is not None and np.abs(state[1]).max() > STILL:
        limits = for_line(start.robot, start.limits, state[0], goal)
        if curve := quickest(start.t, state, at_rest(goal), limits):
            path = curve.rows(curve.grid(max(CHORD, (curve.ends - start.t) / _CHORDS)))[0]
    return clearances.min() <= 0 or is_free(world, clearances, path)
