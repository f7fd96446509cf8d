"""The base of jogs and chunks: a lead point in joint space, which the setpoint trails smoothly."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from arm_control.control.approach import SPEED_SHARE
from arm_control.control.ramps import most_braking_rate
from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.smooth.sliding import SLID_ALONG
from arm_control.maths.arrays import Array
from arm_control.model.scales import FORESIGHT, KEEPING_UP, LONGEST_DELAY
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.splines import SETTLING_DELAY, settled
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import EFFORT

# The lead point's velocity is chosen this often, in s. The filter smooths such steps away, and the
# control steps between two choices cost only one product of small matrices.
_PERIOD = LONGEST_DELAY / 3
# Within this position, velocity and acceleration of rest, in rad and s, the filter's tail is cut
# off. That is a tenth of what counts as reached.
_AT_REST = np.array([[1e-4], [1e-3], [1e-2]])
# An obstacle's gap closes at this share of the braking rate, as in the protection stage.
_CLOSING = 1 / 4


class Trailing(Motion, ABC):
    """A motion whose setpoint follows a lead point through a filter that never overshoots.

    The filter is the same for every joint, so the tip keeps to the lead point's path. A subclass
    steers the lead point. Each motion carries on from the one before it, if that is of its class.

    Args:
        start: The state from which the motion begins.
        delay: How far the setpoint is behind a lead point of steady velocity, in s.
    """

    portable = False
    slides = True

    def __init__(self, start: StartState, delay: float = SETTLING_DELAY) -> None:
        self._delay = delay
        self._robot, self._limits = start.robot, start.limits
        self._situation = start.situation
        self._speeds = SPEED_SHARE * start.limits.speed
        self._tip_speed = min(start.limits.tip_speed, start.options.max_speed)
        by_effort = start.options.command_interface == EFFORT
        self._most_rate = math.inf if by_effort else most_braking_rate(start.limits)
        now = start.situation.now
        self._clock_offset = 0.0 if math.isnan(now) else now - start.t
        """How far the stamps of the arm's states are ahead of this motion's clock, in s."""
        self._t = start.t - start.elapsed
        previous = start.previous
        self._continues = (
            isinstance(previous, type(self)) and previous.timed and start.following() is not None
        )
        if self._continues and isinstance(previous, Trailing):
            self._state: Array = previous._state
            """The setpoint's three rows, and then the lead point's position and velocity."""
            self._steered: float = previous._steered
            self._due: float = previous._due
        else:
            motion = _last_command(start)
            lead = motion[0] + delay * motion[1]
            lead = lead.clip(*start.robot.limits_from(motion[0]))
            self._state = np.vstack([motion, lead, motion[1]])
            self._steered = self._t - _PERIOD
            self._due = self._t
        self._over = False  # Whether the lead point has come to its end.
        self.segment = Segment(rest_at(self._state[3].copy()))
        self.timed = True

    @property
    def streamed(self) -> bool:
        """Whether the motion may meet an obstacle, which it may until the arm has arrived."""
        return True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Steer the lead point if that is due, and return the filtered setpoint."""
        if not self.timed:
            return self.segment.goal
        elapsed = max(t - self._t, 0.0)
        if t > self._due + 1e-9:
            span = max(_PERIOD, elapsed)
            now = self._t + self._clock_offset
            velocity = self._steer(now, span, min(self._t - self._steered, span), q)
            self._over = velocity is None
            self._state[4] = 0.0 if velocity is None else velocity
            self._steered = self._t
            self._due = self._t + span
        self._t = t
        self._state = _transition(round(elapsed, 9), self._delay) @ self._state
        motion = self._limited(self._state[:3], elapsed)
        if self._over:
            end = rest_at(self._state[3].copy())
            if (np.abs(motion - end.motion) < _AT_REST).all():
                self.segment = Segment(end)
                self.timed = False
                return end
        return Setpoint(motion, motion[0], moving=True)

    @abstractmethod
    def _steer(self, now: float, span: float, since: float, q: Array) -> Array | None:
        """Return the lead point's next velocity, or None if it has come to its end.

        Args:
            now: The time that the lead point is at, by the stamps of the arm's states, in s.
            span: The time for which the velocity is to hold, in s.
            since: The time for which the last velocity has held, in s.
            q: The arm's joint positions, in rad or m, shape (n,).
        """

    def _limited(self, motion: Array, elapsed: float) -> Array:
        """Return a copy of the filter's three rows, which a subclass may keep within limits."""
        return motion.copy()

    def _dampers(self, ahead: Array) -> tuple[Array, Array]:
        """Return ``rows`` and ``most`` of protection's dampers, for a point ahead of the arm.

        They were found for the arm, and the point has used up some of each gap. Where it is too far
        in, ``most`` is negative. ``ahead`` is its joint positions less the arm's.
        """
        table = self._situation.constraints
        if not table:
            return np.zeros((0, len(ahead))), np.zeros(0)
        finite = np.flatnonzero(table.most < math.inf).tolist()
        active = [k for k in finite if table.causes[k] in SLID_ALONG]
        rows = table.rows[active]
        used = _CLOSING * min(table.braking_rate, self._most_rate) * (rows @ ahead)
        return rows, (np.maximum(table.most[active], 0.0) - used) / FORESIGHT

    def _slowed(self, velocity: Array, J: Array) -> Array:
        """Return joint velocities scaled as a whole to the joints' and the tip's speed limits."""
        joints = (np.abs(velocity) / self._speeds).max()
        return velocity / max(joints, math.hypot(*(J[:3] @ velocity)) / self._tip_speed, 1.0)


@lru_cache(maxsize=8)
def _transition(elapsed: float, delay: float) -> Array:
    """Return the matrix that advances the five rows of a `Trailing` state by a time, in s."""
    # Behind a lead point of steady velocity, the filter settles to these three rows.
    trailing = np.array([[1.0, -delay], [0.0, 1.0], [0.0, 0.0]])
    lead = np.array([[1.0, elapsed], [0.0, 1.0]])
    pace = SETTLING_DELAY / delay  # A slower filter is the same one in slower time.
    scales = pace ** np.arange(3)
    decay = scales[:, None] * settled(np.eye(3), pace * elapsed) / scales
    return np.block([[decay, trailing @ lead - decay @ trailing], [np.zeros((2, 3)), lead]])


def _last_command(start: StartState) -> Array:
    """Return the last setpoint's three rows in joint space, or the arm's if it is far from that.

    An arm that sags would sink with each motion that began from its measured state.
    """
    if (rows := start.following()) is not None:
        return rows
    robot, last = start.robot, start.last
    if last and not last.moving and last.wrench is None:
        joints = last.position
        if last.rotation is not None:
            joints = IKSolver(robot, Target(last.position[:3]), start.q, local=True).best.q
        if (np.abs(joints - start.q) < KEEPING_UP * robot.survey.units).all():
            return np.array([joints, start.dq, 0 * joints])
    return start.present()
