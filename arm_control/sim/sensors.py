"""What the controller gets to see of the plant: late, in steps, and with seeded noise."""

from collections import deque

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import SIGMAS
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.actual import filled_in

_WRIST_BIAS, _WRIST_NOISE = np.repeat([[5, 0.3], [0.1, 0.005]], 3, axis=1)  # N and N·m: typical


def position_spread(options: PlantOptions) -> float:
    """Return how far two measurements of one position may lie apart, by noise and rounding."""
    return 3 * SIGMAS * options.position_noise + max(options.encoder_resolution or [0.0])


class Sensors:
    """Call `measure` once a control step."""

    def __init__(self, dt: float, options: PlantOptions, robot: Robot | None = None) -> None:
        self._steps: Array | None = None
        if robot and (options := filled_in(robot, options)).encoder_resolution:
            self._steps = np.maximum(
                robot.each(options.encoder_resolution, "encoder_resolution"), 1e-15
            )
        self._history: deque[tuple[Array, Array]] = deque(
            maxlen=round(options.sensor_delay / dt) + 1
        )
        self._noise = np.array([[options.position_noise], [options.velocity_noise]])
        self._noisy = self._noise.any()
        self.spread = position_spread(options)
        """See `position_spread`."""
        self._rng, self._wrist = (np.random.default_rng([options.seed, *k]) for k in ([], [1]))
        self._bias = self._wrist.uniform(-1, 1, 6) * _WRIST_BIAS

    def measure(self, q: Array, dq: Array) -> tuple[Array, Array]:
        """The measured positions and velocities, given the true ones."""
        self._history.append((q, dq))
        q, dq = self._history[0]
        if self._noisy:
            q, dq = (q, dq) + self._rng.standard_normal((2, len(q))) * self._noise
        return q if self._steps is None else np.rint(q / self._steps) * self._steps, dq

    def feel(self, wrench: Array) -> Array:
        """A wrist sensor's reading of a true wrench."""
        return np.asarray(wrench + self._bias + self._wrist.standard_normal(6) * _WRIST_NOISE)

    def clear(self) -> None:
        """Forget the past, after the arm was put somewhere else."""
        self._history.clear()
