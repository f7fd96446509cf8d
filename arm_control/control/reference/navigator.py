"""Noticing that the straight way to a target is blocked, and choosing to go round."""

import math

import numpy as np

from arm_control.control.reference.courses.course import Course, Outset
from arm_control.control.reference.courses.route import Route
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.planning.paths.edges import first_blocked, new_proof
from arm_control.planning.paths.planner import floors_for

_HELD = 0.25  # s against the barrier, after which a way counts as blocked
_ROUTES = 4  # to one target in one scene
_PAUSE = 1.0  # s between fresh starts, in a scene that keeps changing


class Navigator:
    """Watches over the way to one target that stands still.

    A line in joint space is checked beforehand. A line of the tip's is tried, under the barrier.
    """

    def __init__(self, dt: float) -> None:
        self._dt, self._routes, self._held = dt, 0, 0.0
        self._seen: tuple[World | None, object] = None, None
        self._began, self._changed = math.nan, False
        self.margins: Array | None = None
        """For the barrier: less than usual, where the goal lies so near."""

    def due(self, course: Course, world: World, held: bool, t: float, elapsed: float) -> bool:
        """Whether `steer` has anything to do. ``held`` says that the barrier is at work."""
        self._held = self._held + elapsed if held else max(self._held - elapsed, 0.0)
        if course.search and not course.search.done:
            return False
        new = self._seen[0] is not world or self._seen[1] is not course.leg
        return (
            new
            or (self._changed and t > self._began + _PAUSE)
            or (self._held > _HELD * (1 + course.timed) and self._routes < _ROUTES)
        )

    def steer(self, course: Course, outset: Outset) -> Course | None:
        """The course to go on with, or None for the task to begin afresh."""
        world, goal, q = outset.world, course.leg.goal, outset.q
        assert world
        changed, first = self._seen[0] not in (None, world), self._seen[0] is None
        self._seen, self._began = (world, course.leg), outset.t if first else self._began
        self._routes *= not changed
        at_goal = world.distances(goal.joints)
        inside = at_goal.min() < 1e-4
        self.margins = world.margins if inside else floors_for(world, at_goal)
        # What stood in the way may have gone, or something may have come to the goal.
        gave_up = course.problem or (course.search and course.search.best.contact)
        self._changed = bool((self._changed or changed) and (gave_up or inside))
        if self._changed and outset.t > self._began + _PAUSE:
            return None
        if inside and not course.timed:
            if not course.search:
                course.problem = f"the target is in a collision: {world.clearance(goal.joints)}"
            self._held = 0.0
            return course

        blocked = self._held > _HELD * (1 + course.timed)
        self._held = self._held * (self._held <= _HELD)
        if isinstance(course, Route):
            blocked = (changed and not course.still_clear(world)) or blocked
        elif goal.rotation is None and (changed or first) and not blocked:
            floors = floors_for(world, np.minimum(at_goal, world.distances(q)), 0.5)
            line = np.array([q, goal.joints])
            proof = tuple(new_proof(world.space, floors))
            blocked = floors.min() > 0 and first_blocked(world.packed, proof, line) >= 0
        if not blocked or course.problem or world.distances(q).min() < 1e-4:
            return course
        self._routes += 1
        return Route(goal.joints, course.search, outset, self._dt, self._routes)
