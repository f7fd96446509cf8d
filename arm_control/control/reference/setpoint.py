"""What a control law is asked to follow at one instant."""

from dataclasses import dataclass

from arm_control.maths.arrays import Array


@dataclass
class Setpoint:
    """Position, velocity and acceleration: of the joints, or for OSC of the tip.

    For the tip each has six numbers: three linear, then a rotation vector, in root axes, that
    turns ``rotation`` into the wanted orientation.
    """

    motion: Array
    """The three as rows."""
    joints: Array
    """Joint positions that meet the target, or come nearest to it."""
    rotation: Array | None = None
    """None in joint space."""
    moving: bool = False
    """Whether the target itself moves, as a trajectory or a stream does."""
    wrench: Array | None = None
    """In a press, what the tip is to exert now, in root axes."""
    along: Array | None = None
    """In a press, the direction in which the tip's position is left free."""

    @property
    def position(self) -> Array:
        """Where to be now."""
        return self.motion[0]

    @property
    def velocity(self) -> Array:
        """How fast to move now."""
        return self.motion[1]

    @property
    def acceleration(self) -> Array:
        """How to accelerate now."""
        return self.motion[2]
