"""The monitor's checks that the drives follow, and that a needed sensor can be believed."""

from arm_control.control.records import Estimate
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import EFFORT, ControlOptions

NEEDS_SENSOR = (
    "drives that close their own loop feel nothing, so {} needs a wrist sensor: set wrench_topic, "
    "or give step() its wrench"
)


def needs_sensor(options: ControlOptions, yields: bool) -> str:
    """Say so if every task of such a controller would."""
    if options.command_interface == EFFORT or not (yields or options.contact_limit):
        return ""
    return NEEDS_SENSOR.format("impedance" if yields else "contact_limit")


def numbness(estimate: Estimate, touches: bool, always: str) -> str:
    """Say why the task cannot go on, if it ``touches`` or a sensor is ``always`` needed."""
    if not (touches or always):
        return ""
    if estimate.felt:
        return estimate.felt.fault
    return NEEDS_SENSOR.format("touching") if estimate.real else ""


def left_behind(robot: Robot, estimate: Estimate) -> str:
    """Name a joint whose command has gone on without it."""
    if not estimate.tracking or not estimate.tracking.behind.max() > 1:
        return ""
    name = robot.joint_names[estimate.tracking.behind.argmax()]
    return f"joint {name!r} does not follow its commands: it is held back, or its drive is off"
