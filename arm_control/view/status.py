"""A summary of the controller's diagnostics, in the few words that the page always shows."""

from collections.abc import Mapping
from typing import NamedTuple

GOOD = "good"
WARNING = "warning"
BAD = "bad"
_TONES = {
    **dict.fromkeys(("holding", "moving", "reached", "recorded"), GOOD),
    "waiting": WARNING,
}


class Summary(NamedTuple):
    """The summary of a status: a word, the sentence below it, and the tone that colours them."""

    headline: str
    detail: str
    tone: str


def summarise(status: Mapping[str, str]) -> Summary:
    """Return the summary of a controller's diagnostics, which are empty if it is silent."""
    if not status:
        return Summary("no controller", "The page has lost the arm, or has yet to find it.", BAD)
    state = status.get("state", "")
    message = status.get("message", "")
    detail = "" if message == state else message
    if state == "holding" and status.get("stop_requested") == "True":
        return Summary("stopped", detail or "It holds still until it gets a target.", WARNING)
    if status.get("demo") == "True" and _TONES.get(state) == GOOD:
        return Summary(f"demo: {state}", detail or "A target of yours, or Stop, ends it.", GOOD)
    return Summary(state, detail, _TONES.get(state, BAD))
