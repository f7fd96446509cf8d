"""The conversion of a status to the text that ``/diagnostics``, recordings and the page carry."""

from collections.abc import Mapping

from arm_control.control.status import Status
from arm_control.settings.vocabulary import Settings


def status_values(status: Status, settings: Settings) -> dict[str, str]:
    """Return the diagnostics that follow from a status and from the settings in force."""
    values = {
        "controller": settings.controller,
        "command_interface": settings.command_interface,
        "hardware": settings.hardware,
        "state": status.state,
        "target": " ".join(map(repr, status.goal or ())),
        "task": status.task,
        "given_at_s": "" if status.given_at is None else status.given_at,
        "outcome": status.outcome,
        "reason": status.reason,
        "tip_error_m": f"{status.error:.6f}",
        "angle_error_rad": f"{status.angle_error:.6f}",
        "singular_value": f"{status.mobility:.4f}",
        "singular": status.mobility < settings.singularity_margin,
        "saturated": status.saturated,
    }
    return {key: str(value) for key, value in values.items()}


def outcome_values(outcomes: Mapping[int, str]) -> dict[str, str]:
    """Return the diagnostic that lists the outcomes of the last tasks, given by their ids."""
    return {"recent_outcomes": " ".join(f"{task}:{outcome}" for task, outcome in outcomes.items())}


def recent_outcome(values: Mapping[str, str], task: int) -> str:
    """Return a task's outcome as some diagnostics list it, or an empty string if they do not."""
    entries = (entry.partition(":") for entry in values.get("recent_outcomes", "").split())
    return next((outcome for number, _, outcome in entries if number == str(task)), "")
