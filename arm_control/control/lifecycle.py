"""The life cycle of a controller, which each of its stages shares.

    made ──► waiting for a state ── step ──► running
                  ▲                             │
                  └──── restart, take_over ─────┘

A stage has one method for each way back, and `pipeline.Pipeline` alone decides when to call them.
"""

from abc import ABC, abstractmethod
from typing import Any


class Stage(ABC):
    """One stage of the control step, with the state that it keeps from step to step."""

    @abstractmethod
    def restart(self, warm: bool = False) -> None:
        """Forget the movement so far, but not the settings or what has been learned of the arm.

        Args:
            warm: Whether the drives still have this controller's last command, as after a break
                in the states. Commands to servos must then go on from it. After a cold restart,
                they begin from wherever the arm is found.
        """

    @abstractmethod
    def take_over(self, other: Any) -> None:
        """Carry on from the same stage of another controller. This follows a cold `restart`."""
