"""The base class of routes and lines, which are planned by the worker and then driven."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import (
    CHORD,
    brake,
    is_free_stop,
    stopping_clearances,
)
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.work import Job, Planning
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.planning.paths.clearances import (
    is_free,
    nearest_at,
    path_clearances,
)
from arm_control.planning.paths.flow import Prover
from arm_control.planning.timing.curves import Curve, at_rest, stopping

KEPT = 0.7
"""The fraction of a path's clearance that is enforced as it is driven. The rest is for tracking."""
SHOWN = 12
"""How many points of what lies ahead are shown, and measured for their clearance."""
# To be preferred to a stop, a path must be free for this many times the stop's duration.
_HORIZON = 3


class Planned(Motion):
    """A motion that brakes, has the worker plan a curve, and then follows that curve.

    A subclass defines `plan`. The curve has a clock of its own, which waits while the plan is made.

    The motion goes through phases, each of which is a method that returns the step's setpoint. A
    generator would be shorter, but a controller in mid-motion could then not be copied. For the
    same reason, a job must change nothing that the motion can see, and only return its result.
    """

    def __init__(self, start: StartState) -> None:
        self._start = start._replace(previous=None)  # A chain of motions would never be freed.
        self._world = start.world
        self._share = 1.0  # The fraction of the margin that the path keeps.
        self._t, self._q, self._dq = start.t, start.q, start.dq
        self._elapsed = 0.0
        self.segment = Segment(rest_at(start.q))
        self.timed = True
        self.planning = True
        """Whether the arm is still only braking or waiting for the plan."""
        self._curve: Curve
        self._planning = start.planning or Planning()
        self._waited = 0.0  # How far the curve's clock is behind the loop's, in s.
        self._foreseen: tuple[World, Curve, tuple[Array, bool]] | None = None
        self._job: Job[Any]
        self._phase = self._slow_down.__name__

    def plan(self) -> Setpoint:
        """Begin to plan. This phase follows braking, once the curve is one that ends at rest."""
        raise NotImplementedError

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the setpoint of the present phase."""
        t -= self._waited
        self._elapsed = t - self._t
        self._t, self._q, self._dq = t, q, dq
        setpoint: Setpoint = getattr(self, self._phase)()
        return setpoint

    @property
    def proved(self) -> bool:
        """Whether the planned curve, which is free of collisions, is being driven."""
        return self.timed and not self.planning

    @property
    def ahead(self) -> Array:
        """The joint positions along what is left of the plan, one to a row."""
        if self.planning or not self.timed:
            return super().ahead
        return np.asarray(self._curve.rows(np.linspace(self._t, self._curve.ends, SHOWN))[0])

    def future(self, times: Array) -> Array | None:
        """Return the planned curve's positions, once there is one."""
        return np.asarray(self._curve.rows(times - self._waited)[0]) if self.proved else None

    def foresee(self, world: World) -> None:
        """Check the curve against a coming world, and keep the result for `still_clear`."""
        if self.proved:
            curve = self._curve
            self._foreseen = world, curve, self._prove(world, curve)

    def still_clear(self, world: World) -> bool | None:
        """Take note of a changed scene, and say whether what is left of the plan is free in it."""
        self._world = world
        if self.planning or not self.timed:
            return self.timed or None
        known = self._foreseen
        if not (known and known[0] is world and known[1] is self._curve):
            known = world, self._curve, self._prove(world, self._curve)
        self.margins, clear = known[2]
        return clear

    def is_only_way(self, stop: Curve, world: World) -> bool:
        """Return whether ``stop`` would collide while the next stretch of the curve is free."""
        if is_free_stop(world, stop):
            return False
        times = self._t + np.arange(0, _HORIZON * (stop.ends - stop.begins) + 2 * CHORD, CHORD)
        ahead = self._curve.rows(times)[0]
        return is_free(world, stopping_clearances(world, ahead[0]), ahead)

    def _prove(self, world: World, curve: Curve) -> tuple[Array, bool]:
        """Return the margins to keep on what is left of a curve, and whether it keeps them."""
        margins = KEPT * self._clearances(world, curve.at(self._t)[0], curve.end)
        return margins, Prover(world, margins).is_free(curve, self._t)

    def _clearances(self, world: World, *ends: Array) -> Array:
        return path_clearances(world, nearest_at(world, np.array(ends)), self._share)

    def _enter(self, phase: Callable[[], Setpoint]) -> Setpoint:
        """Go on to another phase within this step."""
        self._phase = phase.__name__
        return phase()

    def _enter_next_step(self, phase: Callable[[], Setpoint]) -> Setpoint:
        """Spend this step on the curve, and go on to another phase at the next."""
        self._phase = phase.__name__
        return self._now()

    def _slow_down(self) -> Setpoint:
        """Begin to brake. A smooth stop that is free is not awaited."""
        start, world = self._start, self._world
        if start.shaped is not None:
            self._curve = curve = start.stopping()
            if world is None or not curve.points[1].any() or is_free_stop(world, curve):
                self.stops_freely_in = world
                return self._enter(self.plan)
        self._stop = brake(start)
        return self._enter(self._brake)

    def _brake(self) -> Setpoint:
        if self._stop.timed:
            return replace(self._stop.setpoint(self._t, self._q, self._dq), moving=True)
        self._curve = stopping(self._t, at_rest(self._stop.segment.goal.joints), self._start.limits)
        return self._enter(self.plan)

    @property
    def _held(self) -> Setpoint:
        return rest_at(self._curve.end)

    def _set_off(self, curve: Curve) -> None:
        """Drive a curve that begins with the present one. Time spent at rest does not count."""
        now = min(self._t, self._curve.ends)
        self._waited += self._t - now
        self._t = now
        self._curve = curve
        self.planning = False
        self.stops_freely_in = None

    def _now(self) -> Setpoint:
        return Setpoint(self._curve.at(self._t), self.segment.goal.joints, moving=True)

    def _during(self, slices: Generator[Any, None, Any], then: Callable[[], Setpoint]) -> Setpoint:
        """Go on braking or resting while the worker does ``_job``, and ``then`` enter a phase."""
        self._job = self._planning.start(slices)
        self._after_job = then.__name__
        return self._enter(self._wait)

    def _wait(self) -> Setpoint:
        self._planning.worker.attend(self._job, self._elapsed)
        return self._enter(getattr(self, self._after_job)) if self._job.done else self._now()

    def _drive(self) -> Setpoint:
        return self._now() if self._t < self._curve.ends else self._end()

    def _end(self) -> Setpoint:
        """Rest for ever: at the goal, or after a problem where the curve ends."""
        self.timed = False
        self.planning = False
        self.remark = ""
        self._resting = self._held if self.problem else self.segment.goal
        return self._enter(self._rest)

    def _rest(self) -> Setpoint:
        return self._resting
