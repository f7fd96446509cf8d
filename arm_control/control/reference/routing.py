"""The decision to plan a route when an obstacle blocks the straight path to a target."""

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

# If this many routes to one target in one scene fail, the arm cannot follow them.
_ROUTES = 4
# A curve is checked in at most this many chords, to bound a step's work. A long curve is nearly
# straight.
_CHORDS = 100
# The time between fresh starts, in s, so that a scene which keeps changing does not shake the arm.
_PAUSE = 1.0


class Router:
    """The chooser of the path to one target that stands still.

    A line in joint space is checked beforehand. A line of the tip is tried until the monitor finds
    it blocked.

    Args:
        t: The time at which the motion began, in s.
        world: The collision world at that time, if any.
    """

    def __init__(self, t: float, world: World | None) -> None:
        self._began, self._world = t, world
        self._routes = 0  # The number of routes tried in this world.
        self._steered = -math.inf  # The time of the last call of `steer`, in s.
        self._outdated = False  # Whether a change of scene calls for a fresh start.
        self._segment: object = None
        self.margins: Array | None = None
        """The clearance for each collision pair, in m, reduced if the goal lies nearer."""

    def due(self, motion: Motion, world: World | None, blocked: bool, t: float) -> bool:
        """Return whether `steer` has anything to do at the time ``t``, in s."""
        if motion.solver and not motion.solver.done:
            return False
        return (
            world is not self._world
            or (motion.segment is not self._segment and world is not None)
            or (self._outdated and t > self._began + _PAUSE)
            or (blocked and self._routes < _ROUTES and t > self._steered + PERSISTENCE)
        )

    def steer(self, motion: Motion, start: StartState, blocked: bool) -> Motion | None:
        """Choose between the present motion, a route round the obstacles, and giving up.

        Args:
            motion: The motion under way.
            start: The state from which a new motion would begin.
            blocked: Whether the monitor finds the arm held back by an obstacle.

        Returns:
            The motion to go on with, or None for the task to begin afresh.
        """
        world, goal, q = start.world, motion.segment.goal, start.q
        if isinstance(motion, Route):  # The verdict may be about the route before this one.
            blocked = blocked and self._routes < _ROUTES
        changed = world is not self._world
        fresh = motion.segment is not self._segment
        self._world = world
        self._segment = motion.segment
        self._steered = start.t
        if changed:
            self._routes = 0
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
            if blocked:
                self._routes += 1
                return Halt(motion, start)
            return motion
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
    """Return whether the line to a goal is free, or the curve that a moving smooth arm would take.

    The path need keep only half the margins, since the arm slides past what it comes so near.
    """
    q, state = start.q, start.shaped
    clearances = least_clearances(world, np.minimum(at_goal, world.distances(q)), 1 / 2)
    path = np.array([q, goal])
    if state is not None and np.abs(state[1]).max() > STILL:
        limits = for_line(start.robot, start.limits, state[0], goal)
        if curve := quickest(start.t, state, at_rest(goal), limits):
            path = curve.rows(curve.grid(max(CHORD, (curve.ends - start.t) / _CHORDS)))[0]
    return clearances.min() <= 0 or is_free(world, clearances, path)
