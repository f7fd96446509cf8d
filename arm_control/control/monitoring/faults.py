"""The monitor's checks that the drives follow, and that a needed sensor can be believed."""

from arm_control.control.records import Estimate
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import EFFORT, ControlOptions

NEEDS_SENSOR = (
    "drives that close their own loop feel nothing, so {} needs a wrist sensor: set wrench_topic, "
    "or give step() its wrench"
)


def needs_sensor(options: ControlOptions, yields: bool) -> str:
    """Return why a controller needs a wrist sensor for every task, or an empty string.

    Args:
        options: The controller's settings.
        yields: Whether the law is compliant.
    """
    if options.command_interface == EFFORT or not (yields or options.contact_limit):
        return ""
    return NEEDS_SENSOR.format("impedance" if yields else "contact_limit")


def missing_force_sensing(estimate: Estimate, touches: bool, always: str) -> str:
    """Return why a task lacks the force sensing that it needs, or an empty string.

    Args:
        estimate: The arm's state, with the wrist sensor's measurement if there is one.
        touches: Whether the task must sense a force.
        always: The result of `needs_sensor`, which is not empty if every task must.
    """
    if not (touches or always):
        return ""
    if estimate.sensed:
        return estimate.sensed.fault
    return NEEDS_SENSOR.format("touching") if estimate.real else ""


def left_behind(robot: Robot, estimate: Estimate) -> str:
    """Return a message that names a servo that does not follow its commands, or an empty string."""
    if not estimate.tracking or not estimate.tracking.behind.max() > 1:
        return ""
    name = robot.joint_names[estimate.tracking.behind.argmax()]
    return f"joint {name!r} does not follow its commands: it is held back, or its drive is off"
