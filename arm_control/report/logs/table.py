"""A reader of CSV files of joint values, whether our own or another tool's.

Either each joint has its own columns, or each row names the joints that it holds.
"""

import re
import unicodedata
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError, blaming
from arm_control.files import read_lines
from arm_control.model.robot import Robot
from arm_control.report.logs.cells import (
    Rows,
    numbers,
    rows_of,
    splittings,
    under_headings,
    units_in,
)
from arm_control.report.logs.columns import (
    QUANTITIES,
    Column,
    find_clocks,
    find_columns,
    find_slots,
    without_unit,
)
from arm_control.report.logs.log import STATES, Log, Say, whole_rows
from arm_control.report.logs.series import NamedRows, is_stamped, timed
from arm_control.report.logs.units import in_seconds, refuse_degrees, refuse_unfit_units

MAX_BYTES = 2**30
# The number of lines at the top of a file in which the headings are looked for.
_TITLE_LINES = 50
_PRINTED_FLOAT = re.compile(r"|-?(\d+\.\d*(e[+-]?\d+)?|\d+e[+-]?\d+|nan|inf)")


class _Header(NamedTuple):
    """A table's headings and what they mean.

    ``line`` counts from 1. The output of ``ros2 topic echo --csv`` has no headings, and ``line`` is
    then its first row.
    """

    line: int
    delimiter: str
    headings: list[str]
    columns: dict[str, list[Column]]
    clocks: list[list[Column]]
    repeated: tuple[list[str], ...] = ()
    """The rows of headings and of units as the file has them. Logs that were joined repeat them."""

    @property
    def used(self) -> list[Column]:
        """The columns that are read."""
        return [*chain(*self.clocks), *chain(*self.columns.values())]


def read_table(path: Path, robot: Robot, topic: str = STATES, say: Say = str) -> Log:
    """Read a CSV's times and positions, and its velocities and efforts if it has them.

    Args:
        path: The file.
        robot: The robot whose driven joints are looked for.
        topic: The topic to take, if the file is a PlotJuggler export of several.
        say: A callback that is told which columns and units were used.

    Returns:
        The log, in SI units.

    Raises:
        ArmControlError: The file cannot be read, or its headings, units or numbers are missing or
            ambiguous.
    """
    lines = read_lines(path, MAX_BYTES)
    top = list(islice(lines, _TITLE_LINES))
    joints = [unicodedata.normalize("NFKC", joint) for joint in robot.joint_names]
    with blaming(path):
        header = _with_units(_header(top, joints, topic), top, joints, topic)
        skipped = header.line if header.headings else header.line - 1
        rows = rows_of(chain(top[skipped:], lines), header.delimiter, skipped)
        if not header.headings:
            log = whole_rows(_gathered(_echoed(rows), joints)[0], path)
            say(f"{path}: {len(log.t)} states from 'ros2 topic echo', by their names and stamps.")
            return log
        refuse_unfit_units(header.columns, robot)
        rows = under_headings(rows, header.headings, header.used, header.repeated)
        if "name" in header.columns:
            log, clock = _gathered(_named(rows, header), joints)
        else:
            log, clock = _wide(rows, header)
        log = whole_rows(log, path)
        t, unit = in_seconds(log.t, header.clocks[clock], header.headings)
        log = log._replace(t=t)
        refuse_degrees(log, robot, header.columns["q"])
    say(f"{path}: {len(t)} rows. " + "; ".join(_sources(header, clock, unit, log)) + ".")
    return log


def _header(lines: list[str], joints: list[str], topic: str) -> _Header:
    """Find the row of headings among a file's first lines, or raise."""
    problem = None
    for number, line in enumerate(lines, 1):
        for delimiter, cells in splittings(line):
            if len(cells) > 4 and cells[0].isdecimal() and cells[1].isdecimal():
                if not _PRINTED_FLOAT.fullmatch(cells[3]) and set(cells[3:]) & set(joints):
                    return _Header(number, delimiter, [], {}, [])
                continue
            try:
                header = _recognised(cells, joints, topic, number, delimiter)
                if not header:
                    continue
                if header.clocks:
                    return header
                problem = problem or ArmControlError("it has no column headed 'time'")
            except ArmControlError as error:
                problem = error
                break
    raise problem or ArmControlError(
        f"no row of headings found; it needs 'time', and for each joint headings such as "
        f"'{joints[0]} position' and '{joints[0]} effort'"
    )


def _recognised(
    cells: list[str], joints: list[str], topic: str, line: int, delimiter: str
) -> _Header | None:
    """Return what a row means as headings, or None if it heads no positions."""
    columns = find_slots(cells)
    if not columns["q"]:
        columns = find_columns(cells, joints, topic) if len(cells) > len(joints) else {}
    if not columns.get("q"):
        return None
    clocks = find_clocks(cells, columns["q"][0].heading)
    return _Header(line, delimiter, cells, columns, clocks, (cells,))


def _with_units(header: _Header, lines: list[str], joints: list[str], topic: str) -> _Header:
    """Merge a row of units below the headings into the header, if there is such a row."""
    below = (line.lstrip("#% ") for line in lines[header.line :])
    line, cells = next(rows_of(below, header.delimiter, header.line), (0, []))
    numeric = [column for column in header.used if column not in header.columns.get("name", ())]
    if not (units := units_in(cells, numeric)):
        return header
    headings = [
        f"{without_unit(heading)} [{units[k]}]" if k in units else heading
        for k, heading in enumerate(header.headings)
    ]
    with blaming(f"the units on line {line}"):
        new = _recognised(headings, joints, topic, line, header.delimiter)
        if not new:
            raise ArmControlError("they are not units; use SI units or degrees, or delete the line")
        now = {column.place: column for column in new.used}
        for old in (column for column in numeric if column.place in units):
            if old.place not in now or not now[old.place].unit:
                raise ArmControlError(f"{units[old.place]!r} is no unit of {old.heading!r}")
            if old.unit and old.factor != now[old.place].factor:
                raise ArmControlError(
                    f"{old.heading!r} is not in {units[old.place]}; keep one unit"
                )
    return new._replace(repeated=(header.headings, cells))


def _times(cells: list[str], header: _Header, line: int) -> list[float]:
    """Return a row's time by the best clock and by the next, since stamps may be left at zero."""
    best, *others = header.clocks
    first = sum(numbers(cells, best, line))
    return [first, sum(numbers(cells, others[0], line)) if others and not first else first]


def _wide(rows: Rows, header: _Header) -> tuple[Log, int]:
    """Read a table with columns for each joint. Return the log and the index of the clock used."""
    used = list(chain(*header.columns.values()))
    values = array("d")
    for line, cells in rows:
        values.extend(_times(cells, header, line) + numbers(cells, used, line))
    ends = np.cumsum([2, *map(len, header.columns.values())])
    times, q, dq, effort = np.split(np.frombuffer(values).reshape(-1, ends[-1]), ends[:-1], axis=1)
    log = Log(timed(times), q, *(x if x.size else None for x in (effort, dq)))
    return log, 0 if is_stamped(times) else 1


def _named(rows: Rows, header: _Header) -> NamedRows:
    """Read a table in which each row names its joints."""
    gathered = NamedRows()
    columns = header.columns
    for line, cells in rows:
        names = tuple(
            unicodedata.normalize("NFKC", cells[c.place].strip()) for c in columns["name"]
        )
        values = (numbers(cells, columns[key], line) for key in QUANTITIES)
        gathered.put(_times(cells, header, line), names, values)
    return gathered


def _echoed(rows: Rows) -> NamedRows:
    """Read the output of ``ros2 topic echo --csv``.

    A row has seconds, nanoseconds, the frame, the names and three arrays. An empty array is one
    blank cell.
    """
    gathered = NamedRows()
    for line, cells in rows:
        if len(cells) < 5 or not (cells[0].isdecimal() and cells[1].isdecimal()):
            continue  # The command's own notices come between the rows.
        n = next((k for k, cell in enumerate(cells[3:]) if _PRINTED_FLOAT.fullmatch(cell)), 0)
        at = 3 + n
        values = []
        for quantity in QUANTITIES.values():
            count = n if at + n <= len(cells) and cells[at] else 0
            values.append(numbers(cells, [Column(at + k, 1, quantity) for k in range(count)], line))
            at += count or 1
        names = tuple(unicodedata.normalize("NFKC", name) for name in cells[3 : 3 + n])
        gathered.put([int(cells[0]) + 1e-9 * int(cells[1])] * 2, names, values)
    return gathered


def _gathered(rows: NamedRows, joints: list[str]) -> tuple[Log, int]:
    """Return the log of some joints from named rows, and the index of the clock used."""
    if missing := [joint for joint in joints if joint not in rows.names]:
        named = ", ".join(list(filter(None, rows.names))[:20]) or "none"
        raise ArmControlError(f"it never names joint {missing[0]!r}; its joints are {named}")
    times = rows.times(joints[0])
    clock = 0 if is_stamped(times) else 1
    if len(times) > 2 * len(np.unique(times[:, clock])):
        raise ArmControlError("most of its rows share their time with another")
    return rows.log(joints), clock


def _sources(header: _Header, clock: int, unit: str, log: Log) -> Iterator[str]:
    """Yield phrases that say which columns each quantity came from, and in what unit."""

    def span(columns: list[Column]) -> str:
        return " to ".join(dict.fromkeys(repr(c.heading) for c in (columns[0], columns[-1])))

    yield f"Time from {' + '.join(repr(c.heading) for c in header.clocks[clock])} in {unit}"
    if names := header.columns.get("name"):
        yield f"joints named by {span(names)}"
    for key, label in (("q", "positions"), ("dq", "velocities"), ("effort", "efforts")):
        if getattr(log, key) is None:
            yield f"no measured {label}"
        else:
            columns = header.columns[key]
            yield f"{label} from {span(columns)} in {columns[0].unit or 'SI units'}"
