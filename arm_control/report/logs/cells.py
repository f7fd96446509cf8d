"""The parsing of a CSV's rows and numbers, as a spreadsheet may have saved them.

The csv module splits the rows. pandas would not spare the rest: it has to be told the decimal mark
and the headings' line, and it refuses the uneven rows of ``ros2 topic echo``.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime

from arm_control.errors import ArmControlError
from arm_control.report.logs.columns import Column

_BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_THOUSANDS = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")
_POINTED = re.compile(r"\s*[-−+]?\d*\.\d+\s*")

Rows = Iterator[tuple[int, list[str]]]
"""A table's rows, each as the number of its line and its cells."""


def splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each delimiter that a line may have, likeliest first, with the cells that it gives."""
    line = unicodedata.normalize("NFKC", line).lstrip("#% ").rstrip(" ")
    present = sorted((mark for mark in ",;\t|" if mark in line), key=line.count, reverse=True)
    for delimiter in present or " ":
        with suppress(csv.Error):
            yield (
                delimiter,
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []),
            )


def rows_of(lines: Iterable[str], delimiter: str, skipped: int) -> Rows:
    """Yield the rows that are neither blank nor comments.

    Args:
        lines: The lines to split.
        delimiter: The character between cells.
        skipped: The number of the file's lines that came before ``lines``.

    Raises:
        ArmControlError: The text cannot be split as a table.
    """
    stripped = ("" if line.startswith("#") else line.strip(" ") for line in lines)
    rows = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in rows:
            if any(map(str.strip, cells)):
                yield skipped + rows.line_num, cells
    except csv.Error as error:
        raise ArmControlError(f"not a table: {error}") from None


def units_in(cells: list[str], columns: list[Column]) -> dict[int, str]:
    """Return the units that a row gives for ``columns``, by each column's index.

    The result is empty if the row is not one of units: it is too short, has a number, or repeats
    the headings.
    """
    if not columns or len(cells) <= max(column.place for column in columns):
        return {}
    texts = {c.place: unicodedata.normalize("NFKC", cells[c.place]).strip(" [()]") for c in columns}
    if any(re.match(r"['−+-]?[.,]?\d|[+-]?inf", text) for text in texts.values()):
        return {}
    # Logs that were joined repeat their headings.
    if all(texts[c.place] == c.heading.strip(" [()]") for c in columns[1:]):
        return {}
    return {place: text for place, text in texts.items() if text.lower() not in _BLANKS}


def under_headings(
    rows: Rows, headings: list[str], used: list[Column], repeated: Iterable[list[str]]
) -> Rows:
    """Yield the rows of data. A footer, or a last line cut short, comes as blank cells.

    Args:
        rows: The rows below the headings.
        headings: The table's headings.
        used: The columns that are read.
        repeated: The rows of headings and units. Where they come again, they are skipped.

    Raises:
        ArmControlError: A row has more cells than there are headings.
    """
    width = len(headings)
    needed = max(column.place for column in used)
    again = {row[needed] for row in repeated if row[needed].lower() not in _BLANKS}
    for line, cells in rows:
        if any(map(str.strip, cells[width:])):
            raise ArmControlError(
                f"line {line} has more cells than there are headings; if its decimals have commas, "
                "save it with semicolons"
            )
        if len(cells) < width - 1 or len(cells) <= needed:
            yield line, [""] * width
        elif cells[needed] not in again:
            yield line, cells


def numbers(cells: list[str], columns: list[Column], line: int) -> list[float]:
    """Return a row's values in ``columns``, in SI units, with NaN for a blank.

    Raises:
        ArmControlError: A cell is not a number, or is ambiguous. The message names ``line``.
    """
    try:
        return [float(cells[column.place]) * column.factor for column in columns]
    except ValueError:
        _refuse_two_marks(cells, columns, line)
        return [_number(cells[column.place], column, line) * column.factor for column in columns]


def _refuse_two_marks(cells: list[str], columns: list[Column], line: int) -> None:
    """Raise for a cell such as ``1,500`` in a row whose other decimals have a point."""
    for column in columns:
        cell = cells[column.place].strip()
        if _THOUSANDS.fullmatch(cell) and any(map(_POINTED.fullmatch, cells)):
            raise ArmControlError(
                f"line {line}, column {column.heading!r}: {cell!r} may have a decimal comma or a "
                "separator of thousands; save the numbers with no such separator"
            )


def _number(cell: str, column: Column, line: int) -> float:
    """Parse a cell that may be blank, have a decimal comma, or be a date or a time of day."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    if text.lower() in _BLANKS:
        return math.nan
    text = text.replace(",", ".")
    with suppress(ValueError):
        return float(text)
    if clock := re.fullmatch(
        r"(\d{4}-\d\d-\d\d[T ])?(\d?\d):(\d\d):(\d\d\.?\d*) ?(Z|[+-]\S+)?", text
    ):
        date, hours, minutes, seconds, zone = clock.groups("")
        if not date:
            return 3600 * int(hours) + 60 * int(minutes) + float(seconds)
        with suppress(ValueError):
            minute = f"{date}{hours:0>2}:{minutes}{zone.replace('Z', '+00:00')}"
            return datetime.fromisoformat(minute).timestamp() + float(seconds)
    raise ArmControlError(f"line {line}, column {column.heading!r}: {cell[:40]!r} is not a number")
