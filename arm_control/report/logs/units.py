"""The inference of a table's units, where its headings do not give them."""

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.report.logs.columns import Column
from arm_control.report.logs.log import Log

_EPOCHS = ((1e17, 1e-9, "ns"), (1e14, 1e-6, "μs"), (1e11, 1e-3, "ms"))
"""The least value, the factor to seconds and the unit of each kind of count since 1970."""
_DAY = 86400.0
# No real joint gets this far past the limit in its URDF, in rad.
_PAST_LIMITS = 1.0
# The quickest wrists of industrial arms turn at about this speed, in rad/s.
_FASTEST = 20.0


def in_seconds(t: Array, clock: list[Column], headings: list[str]) -> tuple[Array, str]:
    """Convert a table's times to seconds.

    Args:
        t: The times, which are in seconds already if their heading gave a unit.
        clock: The columns that the times came from.
        headings: All the table's headings, by which the tool that wrote it may be recognised.

    Returns:
        The times in s, and the name of the unit that the file had.

    Raises:
        ArmControlError: The times have no unit, and their steps are too large for seconds.
    """
    if clock[0].unit:
        return t, clock[0].unit
    if len(clock) > 1:  # Whole seconds and their fractions have been added up.
        return t, "s"
    if "success_rate" in headings:  # libfranka's log counts milliseconds.
        return t * 1e-3, "ms"
    if any(heading.startswith("field.") for heading in headings) and (t == t.round()).all():
        return t * 1e-9, "ns"  # rostopic counts nanoseconds, and under simulated time only few.
    for least, factor, unit in _EPOCHS:
        if t.min() > least:
            return t * factor, unit
    steps = np.diff(np.unique(t))
    if len(steps) and np.median(steps) >= 1:
        raise ArmControlError(
            f"column {clock[0].heading!r} goes up by {np.median(steps):g} at a time; give times in "
            "seconds, or head it with its unit, as in 'time [ms]'"
        )
    midnights = np.zeros(len(t), int)
    if t.max() <= _DAY:  # A time of day starts again at midnight.
        midnights = np.cumsum(np.diff(t, prepend=t[0]) < -0.99 * _DAY)
    return t + _DAY * midnights, "s"


def refuse_unfit_units(columns: dict[str, list[Column]], robot: Robot) -> None:
    """Refuse units that do not suit their joints, or that are left out beside ones that are not SI.

    Args:
        columns: The table's columns of each quantity, as `find_columns` or `find_slots` gives them.
        robot: The robot whose joints they are for.
    """
    slides = [joint.kind == "prismatic" for joint in robot.joints]
    # Where the rows name their joints, a column may hold any of them.
    kinds = [set(slides)] * len(columns["q"]) if "name" in columns else [{s} for s in slides]
    for k, (position, sliding) in enumerate(zip(columns["q"], kinds, strict=True)):
        own = [position, *columns["dq"][k : k + 1]]
        for column in own:
            if column.factor != 1 and column.unit.startswith("mm") not in sliding:
                motion, unit = ("slides", "m or mm") if True in sliding else ("turns", "rad or deg")
                raise ArmControlError(
                    f"column {column.heading!r} is for a joint that {motion}; give it in {unit}"
                )
        scaled = [column for column in own if column.factor != 1]
        blank = [column for column in own if not column.unit]
        if scaled and blank and scaled[0].unit != "rpm":
            raise ArmControlError(
                f"column {blank[0].heading!r} has no unit, though {scaled[0].heading!r} is not in "
                "SI units; give both their units"
            )


def refuse_degrees(log: Log, robot: Robot, columns: list[Column]) -> None:
    """Raise `ArmControlError` if positions with no unit cannot be radians, but could be degrees."""
    turns = np.array([joint.kind != "prismatic" for joint in robot.joints])
    steps = np.diff(log.t)

    def impossible(q: Array) -> Array:
        past = np.maximum(robot.lower - q, q - robot.upper) > _PAST_LIMITS
        fast = np.abs(np.diff(q, axis=0))[steps > 0] > _FASTEST * steps[steps > 0, None]
        # A few such rows are only glitches, or a turn from π to −π.
        return np.asarray(turns & (np.maximum(past.sum(0), fast.sum(0)) > 0.05 * len(q)))

    if any(column.unit for column in columns):
        return
    wrong = impossible(log.q)
    if not wrong.any():
        return
    if not impossible(np.radians(log.q)).any():
        joint = int(wrong.argmax())
        raise ArmControlError(
            f"the positions seem to be in degrees: {robot.joint_names[joint]!r} goes from "
            f"{log.q[:, joint].min():.4g} to {log.q[:, joint].max():.4g}. Head each column with "
            f"its unit, as in '{columns[0].heading} [deg]' or [rad]"
        )
