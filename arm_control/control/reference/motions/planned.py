"""What routes and lines have in common: they are planned by the worker, and then driven."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import (
    CHORD,
    brake,
    is_free_stop,
    stopping_clearances,
)
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.work import Planning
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
"""The share of a path's clearance that is insisted on as it is driven. The rest is for tracking."""
T = TypeVar("T")
SHOWN = 12
"""How many points of what lies ahead are shown, and measured for their clearance."""
_HORIZON = 3  # times the length of a stop, for which a path must be free to be preferred to one


class Planned(Motion):
    """A subclass writes `run`. Its curve has a clock of its own, which waits for the plan."""

    def __init__(self, start: StartState) -> None:
        self._start, self._world, self._share = start, start.world, 1.0
        self._t, self._q, self._dq, self._elapsed = start.t, start.q, start.dq, 0.0
        self.segment, self.timed = Segment(rest_at(start.q)), True
        self.planning = True
        """Whether the arm only brakes or waits as yet."""
        self._curve: Curve
        self._planning, self._waited = start.planning or Planning(), 0.0
        self._foreseen: tuple[World, Curve, tuple[Array, bool]] | None = None
        self._steps = self._all()

    def run(self) -> Iterator[Setpoint]:
        """Yield the setpoint of each step. Afterwards the arm rests at the goal."""
        raise NotImplementedError

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Go on with `run`."""
        t -= self._waited
        self._elapsed, self._t, self._q, self._dq = t - self._t, t, q, dq
        return next(self._steps)

    @property
    def proved(self) -> bool:
        """See `Motion`."""
        return self.timed and not self.planning

    @property
    def ahead(self) -> Array:
        """Positions along what is left of the plan."""
        if self.planning or not self.timed:
            return super().ahead
        return np.asarray(self._curve.rows(np.linspace(self._t, self._curve.ends, SHOWN))[0])

    def foresee(self, world: World) -> None:
        """See `Motion`."""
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
        """See `Motion`."""
        if is_free_stop(world, stop):
            return False
        times = self._t + np.arange(0, _HORIZON * (stop.ends - stop.begins) + 2 * CHORD, CHORD)
        ahead = self._curve.rows(times)[0]
        return is_free(world, stopping_clearances(world, ahead[0]), ahead)

    def _prove(self, world: World, curve: Curve) -> tuple[Array, bool]:
        """Return the margins to keep on what is left of a curve, and whether it keeps them."""
        margins = KEPT * self._clearances(world, curve.at(self._t)[0], curve.end)
        return margins, all(Prover(world, margins).batches(curve, self._t))

    def _clearances(self, world: World, *ends: Array) -> Array:
        return path_clearances(world, nearest_at(world, np.array(ends)), self._share)

    def _all(self) -> Iterator[Setpoint]:
        yield from self.run()
        self.timed, self.planning, self.remark = False, False, ""
        yield from repeat(self._held if self.problem else self.segment.goal)

    def _slow_down(self) -> Iterator[Setpoint]:
        """Leave a curve that comes to rest. A smooth one is not waited for, if it is free."""
        start, world = self._start, self._world
        if start.shaped is not None:
            self._curve = curve = start.stopping()
            if world is None or not curve.points[1].any() or is_free_stop(world, curve):
                self.stops_freely_in = world
                return
        stop = brake(start)
        while stop.timed:
            yield replace(stop.setpoint(self._t, self._q, self._dq), moving=True)
        self._curve = stopping(self._t, at_rest(stop.segment.goal.joints), start.limits)

    @property
    def _held(self) -> Setpoint:
        return rest_at(self._curve.end)

    def _set_off(self, curve: Curve) -> None:
        """Drive a curve that begins with the present one. Time spent at rest does not count."""
        now = min(self._t, self._curve.ends)
        self._waited, self._t = self._waited + (self._t - now), now
        self._curve, self.planning, self.stops_freely_in = curve, False, None

    def _now(self) -> Setpoint:
        return Setpoint(self._curve.at(self._t), self.segment.goal.joints, moving=True)

    def _during(self, slices: Generator[Any, None, T]) -> Generator[Setpoint, None, T]:
        """Go on braking or resting while the worker does a job, and return its result."""
        job = self._planning.start(slices)
        while True:
            self._planning.worker.attend(job, self._elapsed)
            if job.done:
                return job.result()
            yield self._now()

    def _drive(self) -> Iterator[Setpoint]:
        while self._t < self._curve.ends:
            yield self._now()
