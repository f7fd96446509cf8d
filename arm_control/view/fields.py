"""The number fields of the panel's forms: how they are labelled, filled and read."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.obstacles import FARTHEST
from arm_control.maths.arrays import Array
from arm_control.view.panel import Values

# The decimals that a field shows. A millimetre or a milliradian is about the tolerance of
# "reached".
_DIGITS = 3


class Field(NamedTuple):
    """A number that the user can type, with its unit and its limits."""

    name: str
    unit: str
    low: float = -FARTHEST
    high: float = FARTHEST
    hint: str = ""
    """The text that is shown below the field, in place of its limits."""
    digits: int = _DIGITS

    @property
    def limits(self) -> str:
        """The range of the field as text, such as ``0 to 1``."""
        return f"{self.text(self.low)} to {self.text(self.high)}"

    def text(self, value: float) -> str:
        """Return a value as the field shows it."""
        return f"{round(value, self.digits) + 0.0:.12g}"

    def read(self, text: str) -> float:
        """Return the number that was typed. A limit may be typed rounded, as it is shown.

        Raises:
            ArmControlError: The text is not a number, or is outside the limits.
        """
        try:
            value = float(text.replace("−", "-").replace(",", "."))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise ArmControlError(f"{self.name} must be a number, got {text!r}")
        low, high = (round(limit, self.digits) for limit in (self.low, self.high))
        if not min(low, self.low) <= value <= max(high, self.high):
            raise ArmControlError(f"{self.name} must be {self.limits} {self.unit}, got {value:g}")
        return min(max(value, self.low), self.high)


def filled(fields: Sequence[Field], numbers: Iterable[float], subject: str = "") -> dict[str, Any]:
    """Return the data of a form for the panel.

    Args:
        fields: The form's fields.
        numbers: The value of each field.
        subject: The name of what the form edits. When it changes, the browser discards what was
            typed.
    """
    rows = [
        {
            "name": field.name,
            "label": f"{field.name}, {field.unit}",
            "hint": field.hint or field.limits,
            "text": field.text(float(number)),
        }
        for field, number in zip(fields, numbers, strict=True)
    ]
    return {"subject": subject, "rows": rows}


def typed(fields: Sequence[Field], values: Values, shown: Array | None = None) -> Array:
    """Return the numbers that were typed into a form, in the order of its fields.

    Args:
        fields: The form's fields.
        values: The text of each field, by name.
        shown: The exact values that the form was filled with. A field whose text has not changed
            keeps its exact value.

    Raises:
        ArmControlError: A field is not a number, or is outside its limits.
    """
    numbers = []
    for i, field in enumerate(fields):
        text = values.get(field.name, "")
        kept = shown is not None and text == field.text(float(shown[i]))
        numbers.append(float(shown[i]) if shown is not None and kept else field.read(text))
    return np.array(numbers)
