"""This module reads the ``.scene`` text that RViz exports."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.geometry.scenes.moveit_shapes import SIZES, obstacle_of, placed
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import MAX_OBSTACLES
from arm_control.settings.kinds import FINITE, whole


def from_text(text: str) -> Iterator[Obstacle]:
    """Yield the obstacles in the text of a ``.scene`` file.

    Raises:
        ArmControlError: The text is malformed or cut short.
    """
    rows = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = rows[1:][::-1] if rows and not rows[0][1].startswith("* ") else rows[::-1]

    def take() -> tuple[str, str]:
        """Consume the next line. Return its place, for errors, and its text."""
        if not lines:
            raise ArmControlError("it is cut short: a .scene file ends with a line of one dot")
        number, line = lines.pop()
        return f"line {number}", line

    def values(count: int) -> list[float]:
        """Consume a line of ``count`` numbers."""
        where, line = take()
        if len(line.split()) != count:
            raise ArmControlError(f"{where} must be {count} numbers, got {line[:40]!r}")
        return [FINITE.check(where, word) for word in line.split()]

    count = whole(0, 10**7)
    total = 0
    while (first := take())[1] != ".":
        if not first[1].startswith("*"):
            raise ArmControlError(f"{first[0]} must begin an object, as in '* table'")
        # Since MoveIt 2.3 an object has a pose of its own, and subframes.
        posed = bool(lines) and len(lines[-1][1].split()) == 3
        pose = placed(values(3), values(4)) if posed else np.eye(4)
        for _ in range(count.check(*take())):
            where, shape = take()
            if (shape := shape.lower()) == "mesh":
                corners, triangles = (count.check(where, x) for x in values(2))
                size: Any = (
                    [values(3) for _ in range(corners)],
                    [values(3) for _ in range(triangles)],
                )
            elif shape in SIZES:
                size = values(SIZES[shape])
            else:
                raise unknown(f"shape on {where},", shape, [*SIZES, "mesh"])
            place = pose @ placed(values(3), values(4))
            values(4)  # The colour is not used.
            total += 1
            with blaming(where):
                yield obstacle_of(first[1][1:].strip(), shape, size, place)
            if total > MAX_OBSTACLES:
                return
        if posed and lines and lines[-1][1].isdigit():
            # Each subframe has a name, a position and a quaternion, which are not used.
            for _ in range(count.check(*take())):
                take()
                values(3)
                values(4)
    if lines:
        raise ArmControlError(f"{take()[0]} comes after the dot that ends the scene; move the dot")
