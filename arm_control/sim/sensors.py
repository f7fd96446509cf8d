"""What the controller gets to see of the plant: late, in steps, and with seeded noise."""

from collections import deque

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.actual import filled_in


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
        self._rng = np.random.default_rng(options.seed)

    def measure(self, q: Array, dq: Array) -> tuple[Array, Array]:
        """The measured positions and velocities, given the true ones."""
        self._history.append((q, dq))
        q, dq = self._history[0]
        if self._noisy:
            q, dq = (q, dq) + self._rng.standard_normal((2, len(q))) * self._noise
        return q if self._steps is None else np.rint(q / self._steps) * self._steps, dq

    def clear(self) -> None:
        """Forget the past, after the arm was put somewhere else."""
        self._history.clear()
