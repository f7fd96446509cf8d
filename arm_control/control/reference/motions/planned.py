"""The base class of routes and lines, which are planned by the worker and then driven."""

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
"""The fraction of a path's clearance that is enforced as it is driven. The rest is for tracking."""
T = TypeVar("T")
SHOWN = 12
"""How many points of what lies ahead are shown, and measured for their clearance."""
# To be preferred to a stop, a path must be free for this many times the stop's duration.
_HORIZON = 3


class Planned(Motion):
    """A motion that brakes, has the worker plan a curve, and then follows that curve.

    A subclass defines `run`. The curve has a clock of its own, which waits while the plan is made.
    """

    def __init__(self, start: StartState) -> None:
        self._start = start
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
        self._steps = self._all()

    def run(self) -> Iterator[Setpoint]:
        """Yield the setpoint of each step. Afterwards the arm rests at the goal."""
        raise NotImplementedError

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the next setpoint that `run` yields."""
        t -= self._waited
        self._elapsed = t - self._t
        self._t, self._q, self._dq = t, q, dq
        return next(self._steps)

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
        return margins, all(Prover(world, margins).batches(curve, self._t))

    def _clearances(self, world: World, *ends: Array) -> Array:
        return path_clearances(world, nearest_at(world, np.array(ends)), self._share)

    def _all(self) -> Iterator[Setpoint]:
        """Yield the setpoints of `run`, and then the resting setpoint for ever."""
        yield from self.run()
        self.timed = False
        self.planning = False
        self.remark = ""
        yield from repeat(self._held if self.problem else self.segment.goal)

    def _slow_down(self) -> Iterator[Setpoint]:
        """Brake, and set the curve to one that ends at rest. A free, smooth stop is not awaited."""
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
        self._waited += self._t - now
        self._t = now
        self._curve = curve
        self.planning = False
        self.stops_freely_in = None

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
