"""The rows and numbers of a CSV, as a spreadsheet may have saved it.

The csv module splits the rows. pandas would not spare the rest: it has to be told the delimiter,
the decimal mark and the headings' line, and it refuses the uneven rows of ``ros2 topic echo``.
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

Rows = Iterator[tuple[int, list[str]]]
"""The cells of each row, after the number of its line."""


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
    """Yield the rows that hold anything. ``skipped`` lines of the file came before these."""
    stripped = ("" if line.startswith("#") else line.strip(" ") for line in lines)
    rows = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in rows:
            if any(map(str.strip, cells)):
                yield skipped + rows.line_num, cells
    except csv.Error as error:
        raise ArmControlError(f"not a table: {error}") from None


def units_in(cells: list[str], columns: list[Column]) -> dict[int, str]:
    """Return the unit of each column's place, if a row holds words and no number in them."""
    if not columns or len(cells) <= max(column.place for column in columns):
        return {}
    texts = {c.place: unicodedata.normalize("NFKC", cells[c.place]).strip(" [()]") for c in columns}
    if any(re.match(r"['−+-]?[.,]?\d|[+-]?inf", text) for text in texts.values()):
        return {}
    if all(texts[c.place] == c.heading.strip(" [()]") for c in columns[1:]):  # the headings again
        return {}
    return {place: text for place, text in texts.items() if text.lower() not in _BLANKS}


def under_headings(
    rows: Rows, headings: list[str], used: list[Column], repeated: Iterable[list[str]]
) -> Rows:
    """Check the rows' lengths. A footer, or a last line cut short, comes as blank cells.

    Rows that are among the ``repeated`` ones at the top are passed over.
    """
    width, needed = len(headings), max(column.place for column in used)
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
    """Return some of a row's values in SI units, with NaN for a blank."""
    try:
        return [float(cells[column.place]) * column.factor for column in columns]
    except ValueError:
        return [_number(cells[column.place], column, line) * column.factor for column in columns]


def _number(cell: str, column: Column, line: int) -> float:
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    if text.lower() in _BLANKS:
        return math.nan
    with suppress(ValueError):
        return float(text := text.replace(",", "."))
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
