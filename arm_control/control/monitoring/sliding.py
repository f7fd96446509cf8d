"""The cross-track error, by which the monitor detects a surface that the tip slides along."""

import math

import numpy as np

from arm_control.control.monitoring.signals import Signals
from arm_control.control.records import Estimate, LastStep
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, STILL

# Above this speed, in arm sizes per second, a lag comes from inertia that is not yet learned.
_FASTEST = 0.4


class CrossTrack:
    """A filter that measures the tip's lag across its own direction of motion.

    A tip that slides makes headway all the time, but none towards the surface. So while the tip
    follows a moving setpoint, only the gap across its path counts, and its headway is the rate at
    which that gap closes.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._reset()

    def _reset(self) -> None:
        self._lag = np.zeros(3)  # The filtered cross-track lag, in m.
        self._gap = 0.0  # The length of that lag, in m.
        self._closing = 0.0  # The filtered rate at which the gap closes, in m/s.

    def of(self, signals: Signals, estimate: Estimate, last: LastStep, elapsed: float) -> Signals:
        """Return ``signals`` with the cross-track gap and headway, if the setpoint is moving."""
        J = self._robot.jacobian(estimate.q)[:3]
        speeds = estimate.joints["smooth"]
        gains = estimate.loop.gains
        velocity = J @ speeds
        if not last.setpoint.moving or math.hypot(*velocity) > _FASTEST * self._robot.survey.size:
            self._reset()
            return signals
        lag = J @ (last.command.wanted - speeds) * gains.kv / gains.kp
        lag -= velocity * (velocity @ lag) / (velocity @ velocity + STILL**2)
        self._lag += min(elapsed / LONGEST_DELAY, 1.0) * (lag - self._lag)
        before = self._gap
        self._gap = math.hypot(*self._lag)
        closing = (before - self._gap) / elapsed
        self._closing += min(2 * elapsed / PERSISTENCE, 1.0) * (closing - self._closing)
        return signals._replace(gap=min(self._gap, signals.gap), headway=self._closing)
