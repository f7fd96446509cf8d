"""What the controller gets to see of the plant: late, and with seeded noise."""

from collections import deque

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.settings.vocabulary import PlantOptions


class Sensors:
    """Call `measure` once a control step."""

    def __init__(self, dt: float, options: PlantOptions) -> None:
        self._history: deque[tuple[Array, Array]] = deque(
            maxlen=round(options.sensor_delay / dt) + 1
        )
        self._noise = options.position_noise, options.velocity_noise
        self._rng = np.random.default_rng(options.seed)

    def measure(self, q: Array, dq: Array) -> tuple[Array, Array]:
        """The measured positions and velocities, given the true ones."""
        self._history.append((q, dq))
        q, dq = self._history[0]
        if not any(self._noise):
            return q, dq
        return self._rng.normal(q, self._noise[0]), self._rng.normal(dq, self._noise[1])

    def clear(self) -> None:
        """Forget the past, after the arm was put somewhere else."""
        self._history.clear()
