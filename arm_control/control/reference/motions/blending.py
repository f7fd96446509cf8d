"""The motion that follows the blend of chunks of actions, on time."""

import numpy as np

from arm_control.control.reference.ensemble import JOINTS, POSES, Actions, Ensemble
from arm_control.control.reference.motions.holding_back import (
    free_parts,
    nearest,
    retreat,
    share_within,
)
from arm_control.control.reference.motions.motion import StartState
from arm_control.control.reference.motions.resolution import resolution_of
from arm_control.control.reference.motions.trailing import Trailing
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.scales import PERSISTENCE, SLIDING, STILL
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
# After the last action, the arm may slide along an obstacle towards it for this long, in s.
_PATIENCE = 4 * PERSISTENCE
_HELD = "the chunks are held back by a limit or an obstacle"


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
        self._of_tip = ensemble.newest.kind != JOINTS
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
        self._shortfall = ""  # Why that blend is out of reach, if it is.
        self._behind: bool = before._behind if before else False
        """Whether the lead point has been held back, and has yet to catch up with the blend."""
        self.remark = before.remark if before else ""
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
            self._aim = self._solved(action) if self._of_tip else action
            self._aim = self._aim.clip(*robot.limits_from(lead))
            self._widen(self._aim[None])
        way, overdue = self._aim - lead, t - self._ensemble.newest.end
        held = self._is_held(q)
        self.remark = self._shortfall or (_HELD if held else "")
        if overdue >= 0 and np.abs(way).max() < _THERE:
            self.problem = self._shortfall
            return None
        J = robot.jacobian(lead)
        if held:
            velocity = self._sliding(J, q, span)
        else:
            rows, most = self._dampers(lead - q)
            velocity = self._slowed(way / span, J)
            velocity *= share_within(velocity, rows, np.maximum(most, STILL))
        if held and overdue >= 0 and (np.abs(velocity).max() < SLIDING or overdue > _PATIENCE):
            self.problem = self.remark
            return None
        if held or self._behind:
            # Protection loses sight of an obstacle that the arm rests near, so a dash might hit it.
            most = np.abs(self._state[4]) + self._limits.acceleration * span / 2
            velocity = velocity / max((np.abs(velocity) / most).max(), 1.0)
            self._behind = bool(held or np.abs(way - span * velocity).max() > _THERE)
            self._widen((lead + span * velocity)[None])
        return velocity

    def _is_held(self, q: Array) -> bool:
        """Return whether the lead point has met an obstacle that the blend is in or behind."""
        beyond = self._dampers(self._aim - q)[1] < -SLIDING
        if self._behind or not beyond.any():
            return bool(beyond.any())
        return bool((self._dampers(self._state[3] - q)[1][beyond] < STILL).any())

    def _sliding(self, J: Array, q: Array, span: float) -> Array:
        """Return the lead point's velocity along an obstacle that the blend is in or behind.

        The tip heads straight for the blend, since the joints' way there is an arc that would draw
        it aside.
        """
        robot, lead = self._robot, self._state[3]
        rows, most = self._dampers(lead - q)
        if self._of_tip:
            resolution = resolution_of(robot, J, self._margin)
            here, there = robot.tip_pose(lead), robot.tip_pose(self._aim)
            turn = to_rotation_vector(there[:3, :3] @ here[:3, :3].T)
            way = np.r_[(there - here)[:3, 3] / robot.survey.size, turn]
        else:
            resolution = np.diag(robot.survey.units)
            way = (self._aim - lead) / robot.survey.units
        parts, walls = way / max(span, self._delay), rows @ resolution
        # The tool is not tilted to bring its tip nearer.
        yielding = slice(3 if self._of_tip else None)
        parts[yielding] = nearest(parts[yielding], walls[:, yielding], np.maximum(most, 0.0))
        velocity = self._slowed(resolution @ free_parts(parts, walls, most), J)
        if (most < 0).any():
            velocity = velocity + retreat(lead - q, resolution, rows, most)
        lower, upper = robot.limits_from(lead)
        return np.asarray(velocity.clip((lower - lead) / span, (upper - lead) / span))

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
        if not self._of_tip:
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
        self._shortfall = solver.shortfall() if solver.out_of_reach else ""
        return q

    def _solver(self, action: Array, seed: Array) -> IKSolver:
        target = Target(action[:3], action[3:] if len(action) > 3 else None)
        return IKSolver(self._robot, target, seed, local=True)


def _from(actions: Actions, now: float) -> Array:
    """Return a chunk's rows from a time on, which are at least its last."""
    past = int(max((now - actions.start) / actions.dt, 0.0))
    return actions.rows[min(past, len(actions.rows) - 1) :]
