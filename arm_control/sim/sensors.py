"""This module simulates the sensors, which add delay, quantisation and seeded noise."""

from collections import deque

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import SIGMAS
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.actual import with_typical_values

# A typical wrist sensor has this largest bias and this standard deviation, in N and N·m.
_WRIST_BIAS = np.repeat([5.0, 0.3], 3)
_WRIST_NOISE = np.repeat([0.1, 0.005], 3)


def position_spread(options: PlantOptions) -> float:
    """Return how far noise and rounding may part two readings of one position, in rad or m."""
    return 3 * SIGMAS * options.position_noise + max(options.encoder_resolution or [0.0])


class Sensors:
    """The simulated encoders and wrist sensor. Call `measure` once in each control step.

    Args:
        dt: The control period, in s.
        options: The plant's settings, which give the delay, the noise and the seed.
        robot: The arm. Without it, positions are not quantised, and ``plant:=realistic`` adds
            nothing.
    """

    def __init__(self, dt: float, options: PlantOptions, robot: Robot | None = None) -> None:
        self._resolution: Array | None = None
        if robot:
            options = with_typical_values(robot, options)
        if robot and options.encoder_resolution:
            self._resolution = np.maximum(
                robot.each(options.encoder_resolution, "encoder_resolution"), 1e-15
            )
        self._history: deque[tuple[Array, Array]] = deque(
            maxlen=round(options.sensor_delay / dt) + 1
        )
        self._noise = np.array([[options.position_noise], [options.velocity_noise]])
        self._noisy = self._noise.any()
        self.spread = position_spread(options)
        """How far apart two readings of one position may lie, in rad or m."""
        self._rng = np.random.default_rng([options.seed])
        self._wrist_rng = np.random.default_rng([options.seed, 1])
        self._bias = self._wrist_rng.uniform(-1, 1, 6) * _WRIST_BIAS

    def measure(self, q: Array, dq: Array) -> tuple[Array, Array]:
        """Measure the joints for one control step.

        Args:
            q: The true positions, in rad or m, shape (n,).
            dq: The true velocities, in rad/s or m/s, shape (n,).

        Returns:
            The positions and velocities as the controller sees them: delayed, noisy and quantised.
        """
        self._history.append((q, dq))
        q, dq = self._history[0]
        if self._noisy:
            q, dq = (q, dq) + self._rng.standard_normal((2, len(q))) * self._noise
        if self._resolution is not None:
            q = np.rint(q / self._resolution) * self._resolution
        return q, dq

    def feel(self, wrench: Array) -> Array:
        """Add the wrist sensor's bias and noise to a true wrench, in N and N·m, shape (6,)."""
        return np.asarray(wrench + self._bias + self._wrist_rng.standard_normal(6) * _WRIST_NOISE)

    def clear(self) -> None:
        """Drop the delayed measurements, after the arm was put somewhere else."""
        self._history.clear()
