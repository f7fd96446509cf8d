"""Writing and reading a node's entry in ``/diagnostics``."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

if TYPE_CHECKING:  # A client of the diagnostics must not load the kernels.
    from arm_control.control.estimation.estimator import Estimator

TOPIC = "/diagnostics"


class Report(NamedTuple):
    """A node's condition."""

    level: bytes
    message: str
    values: Mapping[str, object]


def report(summary: str, warning: str, fault: str, values: Mapping[str, object]) -> Report:
    """Lead with a fault, else with a warning, else with the summary."""
    level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
    return Report(DiagnosticStatus.ERROR if fault else level, fault or warning or summary, values)


def to_status(name: str, robot: str, condition: Report) -> DiagnosticStatus:
    """The entry for the node with this fully qualified name."""
    values = [KeyValue(key=key, value=str(value)) for key, value in condition.values.items()]
    return DiagnosticStatus(
        level=condition.level,
        name=name,
        message=condition.message,
        hardware_id=robot,
        values=values,
    )


def latest(arrays: Iterable[DiagnosticArray], namespace: str, node: str) -> dict[str, str] | None:
    """The newest values of a node, with its ``message``; None if it is not in these arrays."""
    name, found = f"/{namespace.strip('/')}/{node}".replace("//", "/"), None
    for array in arrays:
        for status in array.status:
            if status.name == name:
                found = {"message": status.message, **{v.key: v.value for v in status.values}}
    return found


def target_of(values: Mapping[str, str]) -> list[float]:
    """The point that a controller reports as its target; empty if it has none."""
    return [float(word) for word in values.get("target", "").split()]


def learned(estimator: "Estimator") -> dict[str, str]:
    """The drives as the controller believes them to be, and how it has slowed."""
    n, adaptation = len(estimator.joints), estimator.adaptation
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
