"""This module writes and reads a node's entry in ``/diagnostics``."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

if TYPE_CHECKING:  # A client of the diagnostics must not load the kernels.
    from arm_control.control.estimation.estimator import Estimator

TOPIC = "/diagnostics"


class Report(NamedTuple):
    """A node's condition: a DiagnosticStatus level, a one-line message, and named values."""

    level: bytes
    message: str
    values: Mapping[str, object]


def report(summary: str, warning: str, fault: str, values: Mapping[str, object]) -> Report:
    """Build a report whose message and level follow a fault, else a warning, else the summary."""
    level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
    return Report(DiagnosticStatus.ERROR if fault else level, fault or warning or summary, values)


def to_status(name: str, robot: str, condition: Report) -> DiagnosticStatus:
    """Convert a report to the entry for the fully qualified node ``name`` and its ``robot``."""
    values = [KeyValue(key=key, value=str(value)) for key, value in condition.values.items()]
    return DiagnosticStatus(
        level=condition.level,
        name=name,
        message=condition.message,
        hardware_id=robot,
        values=values,
    )


def latest(arrays: Iterable[DiagnosticArray], namespace: str, node: str) -> dict[str, str] | None:
    """Find a node's newest entry in some diagnostics messages.

    Args:
        arrays: The messages, oldest first.
        namespace: The node's namespace.
        node: The node's name.

    Returns:
        The entry's values, with its message under the key ``message``, or None if there is none.
    """
    name = f"/{namespace.strip('/')}/{node}".replace("//", "/")
    found = None
    for array in arrays:
        for status in array.status:
            if status.name == name:
                found = {"message": status.message, **{v.key: v.value for v in status.values}}
    return found


def target_of(values: Mapping[str, str]) -> list[float]:
    """Return the point that a controller reports as its target, in m, or [] if it has none."""
    return [float(word) for word in values.get("target", "").split()]


def learned(estimator: "Estimator") -> dict[str, str]:
    """Return diagnostic values for the estimated drives, payload and delay, and any slowing."""
    n = len(estimator.joints)
    adaptation = estimator.adaptation
    fields = {
        "rotor_inertia": "armature",
        "coulomb_friction": "friction",
        "viscous_friction": "damping",
    }
    return {
        "adapting": str(adaptation is not None),
        **{
            k: " ".join(f"{x:.3g}" for x in estimator.bodies[v][:n].tolist())
            for k, v in fields.items()
        },
        "payload_kg": f"{adaptation.payload if adaptation else 0:.3f}",
        "delay_ms": f"{1e3 * estimator.delay:.1f}",
        "pace": f"{estimator.loop.bandwidth_scale:.2f}",
    }
