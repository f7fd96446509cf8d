"""Impedance control."""

from numpy.typing import ArrayLike

from arm_control.control.controller import Controller
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.settings.vocabulary import ControlOptions


class Impedance(Controller):
    """A spring and damper at the tip, in N/m and N·m/rad, with a posture in the null space."""

    yields = needs_every_drive = True

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        super().__init__(robot, dt, options)
        self._spring = self.pipeline.law.spring  # Making it warns at once of too high a stiffness.

    @property
    def stiffness(self) -> Array:
        """The stiffness in use along and about the root axes, in N/m and N·m/rad, shape (6,).

        The property can be set at any time, to the same values as the ``stiffness`` setting takes.
        """
        return self._spring.stiffness.copy()

    @stiffness.setter
    def stiffness(self, values: ArrayLike | None) -> None:
        self._spring.set_stiffness(values)

    @property
    def floating(self) -> bool:  # type: ignore[override]
        """Whether there is no spring, so that the place to hold is wherever the arm is led."""
        return not self._spring.stiffness[:3].any()

    def task_space(self) -> Directions:
        """Keep points and poses in task space."""
        return Directions()

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the spring's efforts."""
        return self.pipeline.law.spring_effort(t, q, dq, self.goal, setpoint, self.last)
