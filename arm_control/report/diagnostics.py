"""The conversion of a status to the text that ``/diagnostics``, recordings and the page carry."""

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
