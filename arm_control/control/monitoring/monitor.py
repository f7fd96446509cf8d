"""The monitor, which alone decides whether the arm is at rest, in contact, stalled and so on.

Learning, friction compensation, replanning, the collision reflex and the status all act on the
monitor's `Condition`, and none keeps a verdict of its own. The monitor looks only at how the arm
answers the commands.
"""

import math

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.lifecycle import Stage
from arm_control.control.monitoring.collision import UnexpectedForce
from arm_control.control.monitoring.signals import CLOSE, SignalMeter, Signals
from arm_control.control.monitoring.sliding import CrossTrack
from arm_control.control.records import Cause, Condition, Estimate, Goal, LastStep
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import (
    LAGGING,
    LONGEST_DELAY,
    MODEL_ERROR,
    MOST_FRICTION,
    PERSISTENCE,
    SIGMAS,
    SLIDING,
    STILL,
)
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE
from arm_control.settings.vocabulary import ControlOptions

PERIOD = LONGEST_DELAY / 3
"""The time between verdicts, in s. Only a collision is looked for at every step."""
# This fraction of the distance left counts as progress. A free arm at the default gains makes it in
# one PERIOD.
_PROGRESS = LAGGING / 2
# In this time, in s, stiction compensation grows a hundredfold, which frees any joint.
_BREAKAWAY = 0.7
# This time, in s, allows a few breakaway attempts. An arm that is still stuck will stay so.
_TRYING = 2.0
# Friction alone can leave an error of this fraction of the arm's size, so it shows no contact.
_GAP = 0.005
# Above this joint speed, in rad/s, a change of effort may be due to inertia.
_SWINGING = 10 * STILL
# The arm waits this long, in s, for moving obstacles to pass before it gives up on a target.
_WAITING = 10.0


class Monitor(Stage):
    """The timers and tests from which the arm's `Condition` is decided.

    Args:
        robot: The model of the arm.
        options: The controller's settings.
        yields: Whether the law is compliant.
        knows_drives: Whether friction is learned, or known from a calibration.
    """

    def __init__(
        self,
        robot: Robot,
        options: ControlOptions,
        yields: bool = False,
        knows_drives: bool = False,
    ) -> None:
        self._robot, self._options, self._yields = robot, options, yields
        self._knows_drives, self._strength = knows_drives, robot.strength
        self._unknown = MOST_FRICTION * robot.strength * (of_joints(robot.bodies, "friction") == 0)
        sweeps = robot.survey.sweeps * robot.survey.units
        wrist = sweeps < sweeps.max() / 4  # A wrist joint says little of a force at the tip.
        self._unknown[wrist & options.adapt] = np.inf
        self._breakaway = _BREAKAWAY * (1 + options.adapt)  # One joint may free another in turn.
        self._force = UnexpectedForce(robot, options)
        self._noticeable = MODEL_ERROR * GRAVITY * robot.bodies["mass"].sum()
        self._slowest = float((robot.speed_limit / robot.survey.units).min())
        self.condition = Condition()
        self._ranks: dict[bytes, int] = {}
        self.restart()

    def restart(self, warm: bool = False) -> None:
        """Forget the movement so far. A collision is not cleared."""
        self._gauge = SignalMeter(self._robot)
        self._judged = -math.inf  # The time of the last verdict, in s.
        self._across = CrossTrack(self._robot)
        self._epoch = -1
        self._gave_way = -math.inf  # The last time at which a moving obstacle held the arm, in s.
        self._renew()

    def take_over(self, other: "Monitor") -> None:
        """Start from another monitor's collision flag, and from nothing else."""
        self.condition = Condition(collided=other.condition.collided)

    def recover(self) -> None:
        """Clear a collision."""
        self.condition = self.condition._replace(collided=False)

    def update(self, estimate: Estimate, last: LastStep) -> Condition:
        """Return the arm's condition, which is the same object until there is a new verdict.

        Args:
            estimate: This step's estimate.
            last: The results of the step before.
        """
        limit = self._options.contact_limit
        force = 0.0
        if limit or self._yields:
            force = self._force.read(estimate, last.setpoint)
            if limit and force > limit and not self.condition.collided:
                self.condition = self.condition._replace(collided=True)
        if last.goal.epoch != self._epoch:
            self._epoch = last.goal.epoch
            self._judged = estimate.t
            self._gauge.anchor(estimate.q)
            self._renew()
        elif (elapsed := estimate.t - self._judged) >= PERIOD - estimate.elapsed / 2:
            self._judged = estimate.t
            self.judge(self._gauge.read(estimate, last, elapsed), force, estimate, last, elapsed)
        return self.condition

    def judge(
        self, signals: Signals, force: float, estimate: Estimate, last: LastStep, elapsed: float
    ) -> Condition:
        """Advance the timers, and return a new verdict.

        Args:
            signals: The measured errors and speeds since the last verdict.
            force: The unexpected external force, in N.
            estimate: This step's estimate.
            last: The results of the step before.
            elapsed: The time since the last verdict, in s.
        """
        gains, learning_rate = estimate.loop.gains, estimate.loop.learning_rate
        rest = self._time_rest(signals, estimate, elapsed)
        arrived = self._arrived(signals, last, elapsed)
        contact = sticking = led = False
        if learning_rate:
            sticking = not self._options.adapt and self._sticking(signals, learning_rate, elapsed)
            given_up = sticking or (arrived and self._options.adapt and not self._yields)
            rate = 0.0 if given_up else min(learning_rate, gains.kp / gains.kv)
            across = self._across.of(signals, estimate, last, elapsed)
            contact = self._contact(across, estimate, rate, last, elapsed)
            idle = arrived or last.goal.floating or last.goal.task is None
            led = self._yields and (idle or force > self._noticeable)
        self._time_progress(signals, gains, last, elapsed)
        integrating = learning_rate and not self._options.adapt and not sticking
        trying = not contact and (integrating or (self._knows_drives and not arrived))
        slowest = gains.kv / gains.kp  # The loop's longer time constant, in s.
        stalled = rest >= max(_TRYING if trying else 2 * PERSISTENCE, 2 * slowest)
        stalled = stalled or self._stagnant > max(_TRYING + _BREAKAWAY, slowest / _PROGRESS)
        near = signals.distance < ANGLE_TOLERANCE * self._robot.survey.size and not last.goal.timed
        giving_way = self._giving_way(estimate, last)
        self._waited += elapsed * giving_way
        if giving_way and self._waited < _WAITING:
            stalled = False
            self._nearest = math.inf
        blocked_by = self._blocked_by(signals, estimate, last, elapsed)
        self.condition = Condition(
            rest=rest,
            near=near,
            arrived=arrived,
            responsive=self._responsive(signals, elapsed),
            contact=contact,
            led=led,
            sticking=sticking,
            blocked_by=blocked_by,
            stalled=stalled and not last.setpoint.moving,
            collided=self.condition.collided,
            epoch=last.goal.epoch,
            giving_way=giving_way,
            returning=giving_way or (self.condition.returning and not rest),
        )
        return self.condition

    def _renew(self) -> None:
        """Reset the timers, since after a jump of the goal the past says nothing of progress."""
        self.condition = Condition(collided=self.condition.collided, epoch=self._epoch)
        self._window = 0.0  # The time since the arm's drift was last anchored, in s.
        self._near = 0.0  # The time spent near the setpoint, in s.
        self._arrival_error = 0.0  # The error at arrival, or zero if the arm has not arrived.
        self._lagging = 0.0  # The time spent lagging behind the wanted speed, in s.
        self._no_headway = 0.0  # The time for which the gap has not closed, in s.
        self._stagnant = 0.0  # The time since the arm last came nearer to its goal, in s.
        self._held = 0.0  # The time for which a limit has held the arm back, in s.
        self._waited = 0.0  # The time for which the arm has given way to moving obstacles, in s.
        self._widest = 0.0  # The decaying peak of the gap, in m.
        self._nearest = math.inf  # The distance to the goal at the last progress, in m.
        self._singular = False

    def _time_rest(self, signals: Signals, estimate: Estimate, elapsed: float) -> float:
        """Return how long the arm has hardly moved, and at well under its wanted speed, in s."""
        rest = self.condition.rest
        self._window += elapsed
        still = signals.drift <= PERSISTENCE * min(STILL, LAGGING * signals.wanted + SLIDING)
        if self._window >= PERSISTENCE or not still:
            rest = rest + self._window if still else 0.0
            self._window = 0.0
            self._gauge.anchor(estimate.q)
        return rest

    def _arrived(self, signals: Signals, last: LastStep, elapsed: float) -> bool:
        """Return whether the error is too small to matter, or is small and will not go away.

        The arm stops counting as arrived once the error has doubled, or after a pause if the error
        is outside the tolerance. A compliant arm stays arrived, since what moves it off is a hand.
        """
        error = max(signals.error, 1.0)
        noise = signals.uncertainty
        if self._yields:  # A soft spring asks for little speed, however far off it is.
            error = max(error, signals.distance / self._robot.survey.size / ANGLE_TOLERANCE / CLOSE)
        if last.setpoint.wrench is not None or (self._yields and last.setpoint.moving):
            return False
        if self._arrival_error:
            self._near = max(self._near - elapsed / 4, 0.0)
            retry = error > 1 / CLOSE + noise and self._near < _TRYING / 2
            if (error > 2 * self._arrival_error + noise or retry) and not self._yields:
                self._arrival_error = 0.0
        elif (
            signals.gap < _GAP * self._robot.survey.size
            and error < 1 / CLOSE**2
            and not self.condition.contact
        ):
            if self._stagnant > PERSISTENCE or error < 2 / CLOSE:
                self._near += elapsed
            # A joint that has just slipped past is given time to break away once more.
            patience = _TRYING + _BREAKAWAY if error > 1 / (2 * CLOSE) else _TRYING
            if error <= 1.0 + noise / 2 or self._near > patience:
                self._arrival_error = error
        return bool(self._arrival_error)

    def _sticking(self, signals: Signals, rate: float, elapsed: float) -> bool:
        """Return whether the arm still lags after a true load would have been learned."""
        if self.condition.sticking:
            disturbed = self.condition.rest > PERSISTENCE and signals.speed > 2 * STILL
            if disturbed:
                self._lagging = 0.0
            return not disturbed
        lags = signals.lag > LAGGING * signals.wanted + SLIDING
        self._lagging = max(self._lagging + (elapsed if lags else -elapsed / 4), 0.0)
        return self._lagging > _BREAKAWAY + 8 / max(rate, 1.0)

    def _contact(
        self, signals: Signals, estimate: Estimate, rate: float, last: LastStep, elapsed: float
    ) -> bool:
        """Return whether the arm is in contact: unlike a load, that does not give way to learning.

        ``rate`` is the rate, in 1/s, at which learning would remove a load's error.
        """
        size = self._robot.survey.size
        gap = signals.gap
        contact = self.condition.contact
        if last.setpoint.wrench is not None:
            return False
        # A tenth of the arm's size in a second is brisk, however far the target is.
        if gap > POSITION_TOLERANCE and abs(signals.headway) < min(LAGGING * rate * gap, size / 10):
            # While the joints swing towards a goal, a change of effort is their inertia's.
            effort = last.command.applied - self._robot.gravity(estimate.q)
            if not self._no_headway or (signals.speed > _SWINGING and not last.setpoint.moving):
                self._effort = effort
            self._no_headway += elapsed
            patience = self._breakaway if gap > _GAP * size else math.inf
            if self._beyond_friction(estimate, effort - self._effort):
                patience = PERSISTENCE / 2
            return contact or self._no_headway > patience
        if contact:
            gains = estimate.loop.gains
            contact = gap > POSITION_TOLERANCE / 2 and signals.headway < gap * gains.kp / gains.kv
            if not contact:
                self._no_headway = 0.0
        else:
            self._no_headway = max(min(self._no_headway, _BREAKAWAY) - 2 * elapsed, 0.0)
        return contact

    def _responsive(self, signals: Signals, elapsed: float) -> bool:
        """Return whether the gap is closing, which bears learning out. Mere sliding does not."""
        self._widest = max(signals.gap, self._widest * math.exp(-elapsed / _BREAKAWAY))
        return not self._no_headway and signals.gap < max(POSITION_TOLERANCE, self._widest / 2)

    def _beyond_friction(self, estimate: Estimate, added: Array) -> bool:
        """Return whether a joint resists with, or was ``added``, more than its breakaway effort."""
        joints = estimate.joints
        friction = of_joints(estimate.dynamics.bodies, "friction")
        # From one edge of a joint's friction to the other is twice that.
        known = 3 * friction + MODEL_ERROR / 2 * self._strength
        braking = np.sign(added) * joints["smooth"] < -STILL * self._robot.survey.units
        resisted = np.maximum(np.abs(added) * ~braking, np.abs(joints["external"][:, 1]))
        resisted -= SIGMAS * estimate.loop.gains.kv * np.abs(estimate.dynamics.M) @ joints["noise"]
        return bool((resisted > np.maximum(known, self._unknown)).any())

    def _time_progress(
        self, signals: Signals, gains: Gains, last: LastStep, elapsed: float
    ) -> None:
        """Time how long the arm has come no nearer, by a share of what is left or of its speed."""
        turning = min(gains.max_angular_speed, self._slowest) * self._robot.survey.size
        stride = min(gains.max_speed, turning) * PERSISTENCE
        nearer = self._nearest - signals.distance > _PROGRESS * min(signals.distance, stride)
        if nearer or signals.distance < CLOSE * POSITION_TOLERANCE or last.setpoint.moving:
            self._nearest, self._stagnant = signals.distance, 0.0
        else:
            self._stagnant += elapsed

    def _giving_way(self, estimate: Estimate, last: LastStep) -> bool:
        """Return whether a moving obstacle has lately held the arm back."""
        row = last.command.held_by
        held = row >= 0 and last.constraints.causes[row] is Cause.MOVING_OBSTACLE
        if held or last.setpoint.evading:
            self._gave_way = estimate.t
        return estimate.t < self._gave_way + PERSISTENCE

    def _blocked_by(
        self, signals: Signals, estimate: Estimate, last: LastStep, elapsed: float
    ) -> Cause:
        """Return what blocks the arm: a limit that long holds it, or what ends its progress."""
        row, goal = last.command.held_by, last.goal
        holder = last.constraints.causes[row] if row >= 0 else Cause.NOTHING
        if holder is Cause.NOTHING:
            self._held = max(self._held - elapsed, 0.0)
        else:
            self._held = min(self._held + elapsed, 3 * PERSISTENCE)
        # A planned way is known to be free, so it gets longer.
        if holder is not Cause.NOTHING and self._held > PERSISTENCE * (1 + goal.timed):
            return holder
        if self._stagnant < PERSISTENCE or signals.within:
            return Cause.NOTHING
        if holder is not Cause.NOTHING and not goal.timed:
            return holder
        # An SVD is too slow to run at every verdict.
        if (self._stagnant - PERSISTENCE) % _TRYING < elapsed:
            self._singular = self._is_singular(estimate, goal)
        if self._singular and signals.gap < LAGGING * signals.distance:  # Else it is held back.
            return Cause.SINGULARITY
        return Cause.EFFORT if last.command.saturated else Cause.NOTHING

    def _is_singular(self, estimate: Estimate, goal: Goal) -> bool:
        """Return whether the task has lost a direction, or has too few joints to orient the tip."""
        if goal.directions is None:
            return False
        survey = self._robot.survey
        rows = goal.directions.rows()
        rank = self._ranks.get(rows.tobytes())
        if rank is None:
            rank = self._ranks[rows.tobytes()] = survey.rank(rows)
        J = rows @ survey.scaled(self._robot.jacobian(estimate.q))
        if not rank or not np.isfinite(J).all():
            return False
        near = np.linalg.svd(J, compute_uv=False)[rank - 1] < 2 * self._options.singularity_margin
        return bool(near or (goal.oriented and rank < len(rows)))
