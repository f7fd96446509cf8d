"""Leaving an arm: it is brought to rest with feedback, and held until something else has it."""

import math

from arm_control.drivers.protocol import ManagedDriver

BRAKING = 3.0
"""The longest that braking may take, s."""
_HANDING = 4.0  # s at most, which with braking is within the ten that ros2 launch allows a node
_RESTING = 0.1  # s for which the arm must be still before it is left
_SILENCE = 0.2  # s without states, after which there is no coming to rest to wait for


class Departure:
    """Says when a loop that is ending may send its last command."""

    def __init__(self, driver: ManagedDriver) -> None:
        self._driver, self._handing_since = driver, math.inf
        self._began = self._moved = driver.now()

    def is_due(self, moving: bool, believed_at: float) -> bool:
        """Call this at each turn, with the time of the last good state by the driver's `now`."""
        now = self._driver.now()
        self._moved = now if moving else self._moved
        ends = self._began + BRAKING, self._moved + _RESTING, believed_at + _SILENCE
        if now < min(*ends, self._handing_since):
            return False
        self._handing_since = min(self._handing_since, now)
        return self._driver.hand_over() or now > self._handing_since + _HANDING
