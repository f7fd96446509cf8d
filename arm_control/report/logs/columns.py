"""What the headings of a table of joint values mean."""

import math
import re
from typing import NamedTuple

from arm_control.errors import ArmControlError

_WORDS = {
    "q": "q position positions pos angle theta",
    "dq": "dq qd qdot velocity velocities vel speed",
    "effort": "u effort efforts eff tau torque torques force",
    "t": "t time times timestamp stamp seconds sec secs",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_NOT_MEASURED = {"target", "desired", "des", "ref", "reference", "cmd", "command", "error", "ext"}
_DEGREE = math.pi / 180
_UNITS = {
    "t": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9},
    "q": {"rad": 1.0, "m": 1.0, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "mm": 1e-3},
    "dq": {
        "rads": 1.0,
        "ms": 1.0,
        "degs": _DEGREE,
        "°s": _DEGREE,
        "mms": 1e-3,
        "rpm": math.pi / 30,
    },
    "effort": {"nm": 1.0, "n": 1.0, "mnm": 1e-3, "nmm": 1e-3},
}


class Column(NamedTuple):
    """Its place in the table, and the factor to SI units."""

    place: int
    factor: float
    heading: str


def find_columns(headings: list[str], joints: list[str]) -> dict[str, list[Column]]:
    """The columns of t, q, dq and effort, in the joints' order. Some may be absent.

    A joint is recognised by its name, or else by its number, counted from 0 or from 1.
    """
    found: dict[str, dict[str | int, list[tuple[int, Column]]]] = {key: {} for key in _WORDS}
    for index, heading in enumerate(headings):
        text = " ".join(heading.casefold().split())
        name = max((j for j in joints if _names(j, text)), key=len, default="")
        text = re.sub(_pattern(name), " ", text, count=1) if name else text
        bracket = re.search(r"[\[(]([^\d\])][^\])]*)[\])]$", text := text.strip())
        words = re.findall(r"[^\W\d_]+|\d+", text[: bracket.start()] if bracket else text)
        meaning = next((_MEANINGS[word] for word in reversed(words) if word in _MEANINGS), "")
        numbers = [int(word) for word in words if word.isdecimal()]
        if not meaning or not (name or numbers or meaning == "t"):
            continue
        unit = re.sub(r"[\s/·*.-]", "", bracket[1]) if bracket else words[-1]
        if bracket and unit not in _UNITS[meaning]:
            raise ArmControlError(
                f"column {heading!r} has an unknown unit; use SI units or degrees"
            )
        column = Column(index, _UNITS[meaning].get(unit, 1.0), heading)
        rank = 2 * bool(_NOT_MEASURED & set(words)) + (meaning == "t" and "header" not in words)
        key = "" if meaning == "t" else name or numbers[-1]
        found[meaning].setdefault(key, []).append((rank, column))
    times = [min(found["t"][""])[1]] if found["t"] else []
    return {"t": times, **{k: _in_order(k, found[k], joints) for k in ("q", "dq", "effort")}}


def _pattern(joint: str) -> str:
    return rf"(?<![^\W_]){re.escape(' '.join(joint.casefold().split()))}(?![^\W_])"


def _names(joint: str, text: str) -> bool:
    return bool(re.search(_pattern(joint), text))


def _in_order(
    meaning: str, found: dict[str | int, list[tuple[int, Column]]], joints: list[str]
) -> list[Column]:
    keys: list[str | int] = list(joints)
    if not any(joint in found for joint in joints):
        first = 0 if 0 in found else 1
        keys = list(range(first, first + len(joints)))
        if sum(isinstance(key, int) for key in found) > len(joints):
            raise ArmControlError(
                f"more numbered {meaning} columns than joints; head them with the joints' names"
            )
    if not found:
        return []
    columns = []
    for key, joint in zip(keys, joints, strict=True):
        if key not in found:
            if meaning == "dq":
                return []
            raise ArmControlError(f"no {_WORDS[meaning].split()[1]} column for joint {joint!r}")
        (rank, best), *others = sorted(found[key])
        if others and others[0][0] == rank:
            raise ArmControlError(
                f"columns {best.heading!r} and {others[0][1].heading!r} mean the same; keep one"
            )
        columns.append(best)
    return columns
