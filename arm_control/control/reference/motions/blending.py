"""The motion that follows the blend of chunks of actions, on time."""

import numpy as np

from arm_control.control.reference.ensemble import JOINTS, POSES, Actions, Ensemble
from arm_control.control.reference.motions.motion import StartState
from arm_control.control.reference.motions.trailing import Trailing
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import POSITION_TOLERANCE, IKSolver
from arm_control.planning.splines import SETTLING_DELAY
from arm_control.planning.target import Target
from arm_control.planning.timing.tracking import track

# The joints' range over a chunk of the tip is found from this many of its actions.
_SAMPLES = 4
# Inverse kinematics is seeded this fraction of the way back from a singularity, as for a stream.
_BEND = 1 / 4
# Chunks that disagree make the blend step by up to 0.02 rad, and the filter turns that into a jerk
# of this over its delay cubed. A joint that was asked for more than it has would swing wide.
_ROUGHNESS = 0.12
# A longer delay of the filter, in s, would use up too much of a chunk.
_SLOWEST = 0.2
# What the limits have held back is made up with this time constant, in s.
_CALM = 0.01
# The lead point is at its end within this distance, in rad or m, which is the search's accuracy.
_THERE = 1e-5


class Blending(Trailing):
    """A motion that is led by the drives' lag and its filter's, so that the arm is on time.

    Args:
        ensemble: The chunks to follow.
        start: The state from which the motion begins.
    """

    def __init__(self, ensemble: Ensemble, start: StartState) -> None:
        jerk = float((start.limits.jerk / start.robot.survey.units).min())
        super().__init__(start, min(max((_ROUGHNESS / jerk) ** (1 / 3), SETTLING_DELAY), _SLOWEST))
        self._ensemble = ensemble
        self.of_tip = ensemble.newest.kind != JOINTS
        self._margin = start.options.singularity_margin
        self._smooth = start.shaped is not None
        previous = start.previous
        before = previous if self._continues and isinstance(previous, Blending) else None
        self._aim: Array = before._aim if before else self._state[3].copy()
        """The joint positions of the blend, which the lead point heads for."""
        self._bent: Array = before._bent if before else self._aim
        """The last of those positions that was clear of singularities."""
        self._motion: Array = before._motion if before else self._state[:3].copy()
        self._action: Array | None = None  # The last blend, which need not be solved twice.
        reached = [self._motion[0], self._aim, *self._extremes(start.t + self._clock_offset)]
        self._bounds = self._limits._replace(lower=reached[0], upper=reached[0])
        self._widen(np.array(reached))

    def _steer(self, now: float, span: float, since: float, q: Array) -> Array | None:
        """Return the velocity that takes the lead point to the blend, within the speed limits."""
        robot, lead = self._robot, self._state[3]
        t = now + span + self._delay + self._situation.lag
        action = self._ensemble.at(t, now + span)
        if action is not None and (self._action is None or (action != self._action).any()):
            self._action = action
            self._aim = self._solved(action) if self.of_tip else action
            self._aim = self._aim.clip(*robot.limits_from(lead))
            self._widen(self._aim[None])
        way = self._aim - lead
        if t >= self._ensemble.newest.end and np.abs(way).max() < _THERE:
            self.problem = self.remark  # The last action is out of reach, if there is a remark.
            return None
        return self._slowed(way / span, robot.jacobian(lead))

    def _limited(self, motion: Array, elapsed: float) -> Array:
        """Keep smooth motion able to stop within the range of the actions, however they end."""
        if self._smooth:
            track(tuple(self._bounds), motion, elapsed, _CALM, self._motion)
        else:
            self._motion[:] = motion
        return self._motion.copy()

    def _widen(self, rows: Array) -> None:
        """Let the bounds include some joint positions, as far as the joints' limits do."""
        bounds, limits = self._bounds, self._limits
        room = POSITION_TOLERANCE * self._robot.survey.units  # Else a bound is reached only slowly.
        lower = np.minimum(bounds.lower, rows.min(axis=0) - room).clip(limits.lower, limits.upper)
        upper = np.maximum(bounds.upper, rows.max(axis=0) + room).clip(limits.lower, limits.upper)
        self._bounds = bounds._replace(lower=lower, upper=upper)

    def _extremes(self, now: float) -> list[Array]:
        """Return joint positions that span about all that the chunks have yet to ask for."""
        if not self.of_tip:
            coming = [_from(each, now) for each, _ in self._ensemble.chunks]
            return [extreme(rows, axis=0) for rows in coming for extreme in (np.min, np.max)]
        newest, found = self._ensemble.newest, [self._aim]
        for t in np.linspace(max(now, newest.start), newest.end, _SAMPLES + 1)[1:]:
            found.append(self._solver(newest.at(t), found[-1]).best.q)
        return found

    def _solved(self, action: Array) -> Array:
        """Return the joint positions for a point or a pose, on the branch that the arm is on."""
        solver = self._solver(action, self._aim + _BEND * (self._bent - self._aim))
        q = solver.best.q
        oriented = self._ensemble.newest.kind == POSES
        if self._robot.survey.mobility(self._robot.jacobian(q), oriented) > self._margin:
            self._bent = q
        self.remark = solver.shortfall() if solver.out_of_reach else ""
        return q

    def _solver(self, action: Array, seed: Array) -> IKSolver:
        target = Target(action[:3], action[3:] if len(action) > 3 else None)
        return IKSolver(self._robot, target, seed, local=True)


def _from(actions: Actions, now: float) -> Array:
    """Return a chunk's rows from a time on, which are at least its last."""
    past = int(max((now - actions.start) / actions.dt, 0.0))
    return actions.rows[min(past, len(actions.rows) - 1) :]
