"""The shutdown of a control loop: the arm is braked with feedback, and held until handed over."""

import math

from arm_control.drivers.protocol import ManagedDriver

BRAKING = 3.0
"""The longest that braking may take, in s."""
# The longest that the handover may take, in s. With braking, that is within the ten seconds that
# ros2 launch allows a node.
_HANDOVER_TIMEOUT = 4.0
# The time for which the arm must be still before it is left, in s.
_SETTLING_TIME = 0.1


class ShutdownSequence:
    """The timer that says when a loop which is ending may send its last command."""

    def __init__(self, driver: ManagedDriver) -> None:
        self._driver = driver
        self._handing_since = math.inf
        self._began = self._moved = driver.now()

    def is_due(self, moving: bool, lost_at: float) -> bool:
        """Advance the shutdown by one turn of the loop, and begin the handover when it is time.

        Args:
            moving: Whether the arm is still moving.
            lost_at: When the driver is lost if no further state comes, in s by its `now`.

        Returns:
            Whether the loop may stop commanding the arm.
        """
        now = self._driver.now()
        self._moved = now if moving else self._moved
        ends = self._began + BRAKING, self._moved + _SETTLING_TIME, lost_at
        if now < min(*ends, self._handing_since):
            return False
        self._handing_since = min(self._handing_since, now)
        return self._driver.hand_over() or now > self._handing_since + _HANDOVER_TIMEOUT
