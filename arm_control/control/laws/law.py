"""The part of a controller that each control law defines for itself."""

from abc import ABC, abstractmethod
from typing import ClassVar

from arm_control.control.approach import Gains
from arm_control.control.records import Estimate, Setpoint
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import Directions


class Law(ABC):
    """The hooks that a subclass of `Controller` overrides. Only `effort` is required."""

    default_integral_gain: ClassVar[float] = 0.0
    """The law's integral gain, in 1/s, when the ``integral_gain`` setting is not given."""
    yields: ClassVar[bool] = False
    """Whether the law is compliant, so that nothing should learn to resist a push."""
    detours = False
    """Whether the law follows `Setpoint.detour`."""
    optimises: ClassVar[bool] = False
    """Whether a smooth reach is planned by iLQR, rather than for the least time."""
    chooses_posture: ClassVar[bool] = False
    """Whether the law may meet a point or a pose in another posture than was planned for it."""
    floating = False
    """Whether an arm that has no task stays wherever it is led by hand."""
    held_back = False
    """Whether the law itself keeps the arm from its target, for the reason that ``note`` gives."""
    gains: Gains
    """The gains in use. They are lowered if the arm oscillates, and `retune` is then called."""
    note: str
    """Text that `effort` may set to report anything unusual in the status."""

    @abstractmethod
    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Compute the control law. Every subclass defines this method.

        The controller applies the limits afterwards, so the law need not. ``self.dynamics`` already
        holds the model's terms at this state.

        Args:
            t: The time, in s.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            setpoint: The position, velocity and acceleration to follow now.

        Returns:
            The joint efforts, gravity compensation included, in N·m or N, shape (n,).
        """

    def task_space(self) -> Directions | None:
        """Choose whether points and poses reach `effort` in task space or in joint space.

        Override this method for a task-space law. It is first called during ``__init__``.

        Returns:
            The `Directions` of the tip that the law controls, to get setpoints of the tip. The
            default, None, has inverse kinematics turn points and poses into joint positions.
        """
        return None

    def revise(self, estimate: Estimate, setpoint: Setpoint) -> Setpoint:
        """Return the setpoint that `effort` and the limits are to get. The default is unchanged.

        A law that plans its own way returns where it means the arm to be, so that straying from
        the reference on purpose is not taken for a contact.
        """
        return setpoint

    def prepare(self) -> None:  # noqa: B027
        """Do anything slow that a new target will need. A planning thread may call this hook."""

    def forget(self) -> None:  # noqa: B027
        """Clear what `effort` remembers. This hook runs at the first step and after a restart."""

    def retune(self) -> None:  # noqa: B027
        """Recompute whatever was derived from ``gains``. Override this hook if the law has any."""

    def planned_path(self) -> Array | None:
        """Return the planned joint positions, shape (k, n), or None if the law has no plan."""
        return None
