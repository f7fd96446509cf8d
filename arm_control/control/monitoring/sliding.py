"""The signs of a surface that the tip slides along."""

import math

import numpy as np

from arm_control.control.monitoring.signals import Signals
from arm_control.control.records import Estimate, LastStep
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, STILL

_FASTEST = 0.4  # of the arm's size, per second: any faster, and a lag is from unlearned inertia


class CrossTrack:
    """Measures the tip's lag across its own motion.

    A tip that slides makes headway all the time, but none towards the surface. So while it follows
    a moving setpoint, only the gap across its way counts, and its headway is how fast that closes.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._lag, self._closing, self._gap = np.zeros(3), 0.0, 0.0

    def of(self, signals: Signals, estimate: Estimate, last: LastStep, elapsed: float) -> Signals:
        """Return the signals with that gap and headway, if the tip is following something."""
        J, speeds = self._robot.jacobian(estimate.q)[:3], estimate.joints["smooth"]
        gains, velocity = estimate.loop.gains, J @ speeds
        if not last.setpoint.moving or math.hypot(*velocity) > _FASTEST * self._robot.survey.size:
            self._lag, self._closing, self._gap = np.zeros(3), 0.0, 0.0
            return signals
        lag = J @ (last.command.wanted - speeds) * gains.kv / gains.kp
        lag -= velocity * (velocity @ lag) / (velocity @ velocity + STILL**2)
        self._lag += min(elapsed / LONGEST_DELAY, 1.0) * (lag - self._lag)
        before, self._gap = self._gap, math.hypot(*self._lag)
        closing = (before - self._gap) / elapsed
        self._closing += min(2 * elapsed / PERSISTENCE, 1.0) * (closing - self._closing)
        return signals._replace(gap=min(self._gap, signals.gap), headway=self._closing)
