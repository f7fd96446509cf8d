"""The interpretation of a table's headings: which column holds what, for which joint."""

import math
import re
from typing import NamedTuple

from arm_control.errors import ArmControlError
from arm_control.report.logs.log import STATES, choose_topic

QUANTITIES = {"q": "position", "dq": "velocity", "effort": "effort"}
_WORDS = {
    "q": "q position positions pos angle theta",
    "dq": "dq qd qdot velocity velocities vel speed",
    "effort": "u effort efforts eff tau torque torques force",
    "name": "name names",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_NOT_THE_JOINTS = {"tcp", "tool", "tip", "ee", "wrench", "ext", "external", "error", "err"}
# Of the columns for one quantity, those whose words have the lowest total rank are taken. libfranka
# marks desired values with d, and its theta is the motor's angle.
_RANKS = {
    **dict.fromkeys(("actual", "measured", "feedback"), -1),
    "theta": 1,
    **dict.fromkeys(("target", "desired", "des", "d", "ref", "reference", "setpoint"), 3),
    **dict.fromkeys(("cmd", "command", "commands", "commanded"), 3),
}
_DEGREE = math.pi / 180
_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_POSITIONS = {
    **dict.fromkeys(("rad", "radian", "radians", "m"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), _DEGREE),
    "mm": 1e-3,
}
_SPEEDS = {unit + time: factor for unit, factor in _POSITIONS.items() for time in ("s", "sec")}
# The factor to SI of each quantity's units, which are in lower case with no spaces or signs.
_UNITS = {
    "q": _POSITIONS,
    "dq": {**_SPEEDS, "rpm": math.pi / 30},
    "effort": {"nm": 1.0, "n": 1.0, "mnm": 1e-3, "nmm": 1e-3},
    "name": {},
}
_BRACKET = re.compile(r"[\[(]([^\d\])][^\])]*)[\])]$")
_TIMES = {"t", "time", "times", "timestamp", "stamp", "datetime"} | _SECONDS - {"s"}
_FRACTIONS = {
    word: factor
    for factor, short, prefix in ((1e-3, "m", "milli"), (1e-6, "uμ", "micro"), (1e-9, "n", "nano"))
    for word in (start + end for start in (*short, prefix) for end in _SECONDS)
}


class Column(NamedTuple):
    """A column of a table: its index, its factor to SI units, its heading and any unit in that."""

    place: int
    factor: float
    heading: str
    unit: str = ""


class _Candidate(NamedTuple):
    """A column that may hold a quantity for a joint, which is known by name or by number."""

    meaning: str
    joint: str | int | None
    rank: int
    topic: str
    column: Column


def find_columns(
    headings: list[str], joints: list[str], topic: str = STATES
) -> dict[str, list[Column]]:
    """Find the columns of a table in which each joint has columns of its own.

    A joint is recognised by its name, or else by its number, counted from 0 or from 1.

    Args:
        headings: The table's headings.
        joints: The names of the driven joints.
        topic: The topic to take, if the headings name several.

    Returns:
        The columns in the joints' order, under the keys ``q``, ``dq`` and ``effort``. The list is
        empty for a quantity that is absent.

    Raises:
        ArmControlError: The headings are ambiguous, have an unknown unit, or leave out a joint's
            position or effort.
    """
    found = [c for c in _candidates(headings, joints) if c.joint is not None]
    named = any(c.meaning == "q" and isinstance(c.joint, str) for c in found)
    positions = _best([c for c in found if c.meaning == "q" and isinstance(c.joint, str) == named])
    topics = {c.topic for c in positions} - {""}
    if len(topics) > 1:
        chosen = choose_topic(topics, topic)
        found = [c for c in found if c.topic == chosen or c.topic not in topics]
    return {key: _in_order(key, found, joints) for key in QUANTITIES}


def find_slots(headings: list[str]) -> dict[str, list[Column]]:
    """Find the columns of a table in which each row names the joints that it holds.

    Returns:
        A column for each joint that a row can hold, under the keys ``name``, ``q``, ``dq`` and
        ``effort``. The list is empty for a quantity that is absent.
    """
    found = _candidates(headings, [])
    if not any(c.meaning == "name" for c in found) and "joint" in map(str.casefold, headings):
        place = list(map(str.casefold, headings)).index("joint")
        found.append(_Candidate("name", None, 0, "", Column(place, 1.0, headings[place])))
    slots = [c.joint for c in found if c.meaning == "name"]
    columns = {}
    for meaning in ("name", *QUANTITIES):
        own = _best([c for c in found if c.meaning == meaning and c.joint in slots])
        whole = {c.joint for c in own} == set(slots)
        columns[meaning] = [_only(own, slot) for slot in slots] if whole else []
    return columns


def find_clocks(headings: list[str], position: str) -> list[list[Column]]:
    """Return each way to tell the time, best first, as a list of the columns that add up to it.

    A message's stamp is best, if it is from the same message as the heading ``position``.

    Raises:
        ArmControlError: A column of times has an unknown unit.
    """
    wholes = []
    fractions = {}
    for place, heading in enumerate(headings):
        words, bracket = _split(heading)
        if not words or words[-1].isdecimal():
            continue
        stem = tuple(word for word in words if word not in _SECONDS | _FRACTIONS.keys())
        unit = bracket or (words[-1] if words[-1] not in stem else "")
        column = Column(place, _FRACTIONS.get(unit, 1.0), heading, unit)
        if words[-1] in _FRACTIONS and (not stem or stem[-1] in _TIMES):
            fractions[stem] = column
        if words[-1] in _TIMES or (unit and not bracket and (not stem or stem[-1] in _TIMES)):
            message, stamped, _ = heading.casefold().partition("header")
            if not stamped or position.casefold().startswith(message):
                wholes.append((not stamped, len(set(stem) - _TIMES), column, stem))
    clocks = []
    for *_, column, stem in sorted(wholes, key=lambda c: (*c[:2], c[2].factor < 1, c[2].place)):
        if column.unit and column.unit not in _SECONDS | _FRACTIONS.keys():
            raise ArmControlError(f"column {column.heading!r} has an unknown unit; use seconds")
        part = fractions.get(stem) or fractions.get(())
        clocks.append([column, part] if part and column.factor == 1 else [column])
    parts = [clock[1] for clock in clocks if len(clock) > 1]
    return [clock for clock in clocks if clock[0] not in parts]


def without_unit(heading: str) -> str:
    """Return a heading without the unit in its brackets."""
    return _BRACKET.sub("", heading.strip()).rstrip()


def _split(text: str) -> tuple[list[str], str]:
    """Return a heading's words and numbers, and the unit in its brackets."""
    text = text.casefold().strip()
    bracket = _BRACKET.search(text)
    words = re.findall(r"[^\W\d_]+|\d+", text[: bracket.start()] if bracket else text)
    return words, re.sub(r"[\s/·*.-]", "", bracket[1]) if bracket else ""


def _candidates(headings: list[str], joints: list[str]) -> list[_Candidate]:
    """Return a candidate for each heading that names a quantity of the joints."""
    found = []
    for place, heading in enumerate(headings):
        text = " ".join(heading.casefold().split())
        name = max((j for j in joints if re.search(_pattern(j), text)), key=len, default="")
        before, *after = re.split(_pattern(name), text, maxsplit=1) if name else [text]
        words, unit = _split(" ".join([before, *after]))
        meaning = next((_MEANINGS[word] for word in reversed(words) if word in _MEANINGS), "")
        if not meaning or _NOT_THE_JOINTS & set(words):
            continue
        numbers = [int(word) for word in words if word.isdecimal()]
        if not unit and words[-1] in _UNITS[meaning]:
            unit = words[-1]
        column = Column(place, _UNITS[meaning].get(unit, math.nan) if unit else 1.0, heading, unit)
        rank = sum(_RANKS.get(word, 0) for word in words)
        topic = heading[: len(before)] if name else heading.rpartition("/")[0]
        joint = name or (numbers[-1] if numbers else None)
        topic = topic.rstrip("/") if "/" in topic else ""
        found.append(_Candidate(meaning, joint, rank, topic, column))
    return found


def _pattern(joint: str) -> str:
    """Return a regular expression for a joint's name that is not part of a longer word."""
    return rf"(?<![^\W_]){re.escape(' '.join(joint.casefold().split()))}(?![^\W_])"


def _best(found: list[_Candidate]) -> list[_Candidate]:
    least = min((c.rank for c in found), default=0)
    return [c for c in found if c.rank == least]


def _only(found: list[_Candidate], joint: str | int | None) -> Column:
    """Return a joint's one column, or raise if there are two or the unit is unknown."""
    best, *others = (c.column for c in found if c.joint == joint)
    if others:
        raise ArmControlError(
            f"columns {best.heading!r} and {others[0].heading!r} mean the same; keep one"
        )
    if math.isnan(best.factor):
        raise ArmControlError(
            f"column {best.heading!r} has an unknown unit; use SI units or degrees"
        )
    return best


def _in_order(meaning: str, found: list[_Candidate], joints: list[str]) -> list[Column]:
    """Return one quantity's columns in the joints' order, by name or else by number."""
    found = [c for c in found if c.meaning == meaning]
    keys = list[str | int](joints)
    own = _best([c for c in found if isinstance(c.joint, str)])
    if not own:
        own = _best(found)
        numbers = {c.joint for c in own}
        first = 0 if 0 in numbers else 1
        keys = [first + k for k in range(len(joints))]
        if len(numbers) > len(joints):
            raise ArmControlError(
                f"more numbered {QUANTITIES[meaning]} columns than joints; "
                "head them with the joints' names"
            )
    for key, joint in zip(keys, joints, strict=True):
        if not any(c.joint == key for c in own):
            if meaning == "dq" or not own:
                return []
            raise ArmControlError(f"no {QUANTITIES[meaning]} column for joint {joint!r}")
    return [_only(own, key) for key in keys]
