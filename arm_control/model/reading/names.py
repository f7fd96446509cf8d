"""This module decides whether an unknown name in a file can be ignored.

URDF, SRDF and parameter files are open formats, in which other programs keep things of their own.
Such names are ignored. A name that is a typo for a known one, or that speaks of a limit, a frame or
a shape, affects where the arm may go or how fast, and its file is refused.
"""

import difflib
import re
from collections.abc import Iterable

# This is difflib's ratio for two swapped letters in a word of four.
_ALIKE = 0.75
# A short name has at most this many letters, as min, max and xyz do.
_SHORT = 3
_OF_MOTION = re.compile(
    r"(?<![a-z])(limit\w*|min|max|minimum|maximum|lower|upper|bounds?|range|vel|velocity|speed|acc"
    r"|accel\w*|decel\w*|jerk|effort|torque|origin|pose|xyz|rpy|quat\w*|offset|scale|scaling|axis"
    r"|padding|geometry|collisions?|mimic|loop|constraint|coupl\w*|include)(?![a-z])"
)


def intended_name(name: str, known: Iterable[str]) -> str | None:
    """Return the known name for which ``name`` is likely a typo, or None."""
    # One typo is too large a share of so short a word for the ratio.
    if len(name) <= _SHORT:
        return next((word for word in known if _is_typo(name, word)), None)
    return next(iter(difflib.get_close_matches(name, list(known), 1, _ALIKE)), None)


def _is_typo(name: str, word: str) -> bool:
    """Return whether ``name`` is ``word`` with letters swapped, or one missing or wrong."""
    without = {word[:i] + word[i + 1 :] for i in range(len(word))}
    mistyped = len(name) == len(word) and sum(map(str.__ne__, name, word)) <= 1
    return sorted(name) == sorted(word) or name in without or mistyped


def affects_motion(name: str, known: Iterable[str] = ()) -> bool:
    """Return whether a name is a typo for a known one, or speaks of a limit, frame or shape."""
    return bool(_OF_MOTION.search(name.lower()) or intended_name(name.lower(), known))


def advice_for(name: str, known: Iterable[str]) -> str:
    """Return the advice that ends an error message about an unknown name."""
    known = sorted(known)
    if likely := intended_name(name.lower(), known):
        return f"write {likely!r} if that is meant, or else remove it"
    return f"remove it, or use one of {', '.join(known)}" if known else "remove it"
