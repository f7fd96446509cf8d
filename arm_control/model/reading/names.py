"""Judging a name that a file uses and we do not know.

URDF, SRDF and parameter files are open formats, in which other programs keep things of their own.
Those are passed over. A name that is a slip for one of ours, or that speaks of a limit, a frame or
a shape, bears on where the arm may go or how fast, and its file is refused.
"""

import difflib
import re
from collections.abc import Iterable

_ALIKE = 0.75  # difflib's ratio for two swapped letters in a word of four
_SHORT = 3  # letters, as in min, max and xyz
_OF_MOTION = re.compile(
    r"(?<![a-z])(limit\w*|min|max|minimum|maximum|lower|upper|bounds?|range|vel|velocity|speed|acc"
    r"|accel\w*|decel\w*|jerk|effort|torque|origin|pose|xyz|rpy|quat\w*|offset|scale|scaling|axis"
    r"|padding|geometry|collisions?|mimic|loop|constraint|coupl\w*|include)(?![a-z])"
)


def meant(name: str, known: Iterable[str]) -> str | None:
    """Return the known name for which this one is likely a slip, if there is one."""
    if len(name) <= _SHORT:  # One slip is too large a share of so short a word for the ratio.
        return next((word for word in known if _one_slip(name, word)), None)
    return next(iter(difflib.get_close_matches(name, list(known), 1, _ALIKE)), None)


def _one_slip(name: str, word: str) -> bool:
    """Whether a word has had its letters swapped, or one of them left out or mistyped."""
    without = {word[:i] + word[i + 1 :] for i in range(len(word))}
    mistyped = len(name) == len(word) and sum(map(str.__ne__, name, word)) <= 1
    return sorted(name) == sorted(word) or name in without or mistyped


def bears_on_motion(name: str, known: Iterable[str] = ()) -> bool:
    """Return whether a name is a slip for a known one, or speaks of a limit, frame or shape."""
    return bool(_OF_MOTION.search(name.lower()) or meant(name.lower(), known))


def cure(name: str, known: Iterable[str]) -> str:
    """Say what to do about a name that is not known."""
    known = sorted(known)
    if likely := meant(name.lower(), known):
        return f"write {likely!r} if that is meant, or else remove it"
    return f"remove it, or use one of {', '.join(known)}" if known else "remove it"
