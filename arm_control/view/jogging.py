"""The page's jog buttons. A browser repeats a command while one is held, and so cannot stick."""

import numpy as np

from arm_control.errors import unknown
from arm_control.maths.arrays import Array
from arm_control.view.fields import Field
from arm_control.view.panel import Values

_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_BUTTONS = {
    f"{sign}{axis}": float(f"{sign}1") * row
    for axis, row in zip(_AXES, np.eye(6), strict=True)
    for sign in "+-"
}
# ISO 10218 allows an arm 250 mm/s while a person moves it by hand.
_SPEED = Field("the speed", "mm/s", 1, 250, digits=0)
# A turn moves a point at this distance from the tip, in m, at the chosen speed.
_LEVER = 0.2


def twist_of(values: Values) -> Array:
    """Return the twist that a held button stands for, in m/s and rad/s along the root's axes.

    Raises:
        ArmControlError: The button is unknown, or the speed is not a number within its limits.
    """
    if (button := values.get("value", "")) not in _BUTTONS:
        raise unknown("jog", button, _BUTTONS)
    speed = _SPEED.read(values.get("speed", "")) / 1e3
    return np.asarray(_BUTTONS[button] * np.repeat([speed, speed / _LEVER], 3))
