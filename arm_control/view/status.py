"""The controller's diagnostics in the few words that the page always keeps in sight."""

from collections.abc import Mapping
from typing import NamedTuple

GOOD, WARNING, BAD = "good", "warning", "bad"
_TONES = {
    **dict.fromkeys(("holding", "moving", "reached", "recorded"), GOOD),
    "waiting": WARNING,
}


class Summary(NamedTuple):
    """A word for the arm's state, the sentence below it, and the tone that gives their colour."""

    headline: str
    detail: str
    tone: str


def summarise(status: Mapping[str, str]) -> Summary:
    """Return the summary of a controller's diagnostics, which are empty if it is silent."""
    if not status:
        return Summary("no controller", "The page has lost the arm, or has yet to find it.", BAD)
    state, message = status.get("state", ""), status.get("message", "")
    detail = "" if message == state else message
    if state == "holding" and status.get("stop_requested") == "True":
        return Summary("stopped", detail or "It holds still until it gets a target.", WARNING)
    if status.get("demo") == "True" and _TONES.get(state) == GOOD:
        return Summary(f"demo: {state}", detail or "A target of yours, or Stop, ends it.", GOOD)
    return Summary(state, detail, _TONES.get(state, BAD))
