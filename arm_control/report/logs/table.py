"""Reading a CSV of joint values: one of ours, or anyone's, as a spreadsheet may have saved it."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.files import read_text
from arm_control.model.robot import Robot
from arm_control.report.logs.columns import Column, find_columns
from arm_control.report.logs.log import Log

MAX_BYTES = 2**30
_TITLE_LINES = 50
_BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}


def read_table(path: Path, robot: Robot) -> Log:
    """Read times and positions, and the velocities and efforts if they are there."""
    lines = read_text(path, MAX_BYTES).split("\n")
    with blaming(path):
        first, delimiter, width, columns = _header(lines, robot.joint_names)
        used = [column for group in columns.values() for column in group]
        try:
            numbers = array("d", _numbers(lines, first, delimiter, width, used))
        except csv.Error as error:
            raise ArmControlError(f"not a table: {error}") from None
        table = np.frombuffer(numbers).reshape(-1, len(used)) * [column.factor for column in used]
        ends = np.cumsum([len(group) for group in columns.values()])[:-1]
        t, q, dq, effort = np.split(table, ends, axis=1)
        dq, effort = (x if np.isfinite(x).all(axis=1).any() else x[:, :0] for x in (dq, effort))
        whole = np.isfinite(np.hstack([t, q, dq, effort])).all(axis=1)
        if not whole.any():
            raise ArmControlError("it has no complete row of numbers")
    if not whole.all():
        warn(f"{path}: {np.sum(~whole)} rows with missing values are left out")
    t = t[whole, 0] * (1e-9 if t[whole].min() > 1e17 else 1.0)  # ROS counts nanoseconds since 1970.
    return Log(t, q[whole], *(x[whole] if x.size else None for x in (effort, dq)))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _header(lines: list[str], joints: list[str]) -> tuple[int, str, int, dict[str, list[Column]]]:
    """The header's line, the delimiter, the number of cells, and what the columns mean."""
    problem = None
    joints = [unicodedata.normalize("NFKC", joint) for joint in joints]
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in sorted(",;\t|", key=line.count, reverse=True) + [" "] * (
            not re.search("[,;\t|]", line)
        ):
            cells = _cells(unicodedata.normalize("NFKC", line).lstrip("#% "), delimiter)
            try:
                columns = find_columns(cells, joints) if len(cells) > len(joints) else {}
            except ArmControlError as error:
                problem = error
                break
            if columns.get("q") and not columns["t"]:
                problem = problem or ArmControlError("it has no column headed 'time'")
            elif columns.get("q"):
                return number, delimiter, len(cells), columns
    raise problem or ArmControlError(
        f"no row of headings found; it needs 'time', and for each joint headings such as "
        f"'{joints[0]} position' and '{joints[0]} effort'"
    )


def _numbers(
    lines: list[str], first: int, delimiter: str, width: int, used: list[Column]
) -> Iterator[float]:
    rows = csv.reader(
        (line.strip(" ") for line in lines[first + 1 :]), delimiter=delimiter, skipinitialspace=True
    )
    needed, header = max(column.place for column in used), _cells(lines[first], delimiter)
    for cells in rows:
        line = first + 1 + rows.line_num
        if any(map(str.strip, cells[width:])):
            raise ArmControlError(
                f"line {line} has more cells than there are headings; if its decimals have commas, "
                "save it with semicolons"
            )
        if not "".join(cells).strip() or cells[0].startswith("#") or cells == header:
            continue
        if len(cells) < width - 1 or len(cells) <= needed:  # a footer, or a last line cut short
            yield from [math.nan] * len(used)
            continue
        try:
            yield from [float(cells[column.place]) for column in used]
        except ValueError:
            yield from [_number(cells[column.place], column, line) for column in used]


def _number(cell: str, column: Column, line: int) -> float:
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    if text.lower() in _BLANKS:
        return math.nan
    try:
        return float(text.replace(",", "."))
    except ValueError:
        pass
    if re.match(r"\d{4}-\d\d-\d\d[T ]", text):
        try:
            return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
        except ValueError:
            pass
    raise ArmControlError(f"line {line}, column {column.heading!r}: {cell[:40]!r} is not a number")
