"""This module decides whether commands reach the arm, and what holds it when they end.

It uses no ROS types.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from arm_control.settings.vocabulary import EFFORT, MIT, POSITION, VELOCITY, takes_trajectories

SIMULATOR = "arm_simulator"
_WATCHERS = re.compile(
    r"_ros2cli_.*|rosbag2_recorder.*|arm_recorder|arm_control_\w+|rqt_.*|plotjuggler"
)
_ACTIVE = "active"
_INACTIVE = "inactive"


class Managed(NamedTuple):
    """A ros2_control controller, as its controller manager lists it."""

    name: str
    kind: str
    state: str
    interfaces: tuple[str, ...]
    """The command interfaces that the controller needs, each as ``joint/interface``."""

    @property
    def joints(self) -> list[str]:
        """The joints that the controller commands, in its own order."""
        return list(dict.fromkeys(name.rpartition("/")[0] for name in self.interfaces))


class Subscriber(NamedTuple):
    """A node that subscribes to ``command_topic``, and what could be found out about it."""

    name: str
    interface: str = ""
    """The node's parameter ``interface_name``, which forward controllers have."""
    joints: tuple[str, ...] = ()
    """The node's parameter ``joints``."""
    manager: str = ""
    """The full name of the controller manager beside the node, if one has answered."""
    siblings: tuple[Managed, ...] = ()
    """The controllers that this manager lists."""


class Handover(NamedTuple):
    """The switch that gives the arm to a controller which holds it."""

    manager: str
    deactivate: str
    activate: str


class Driver(NamedTuple):
    """The verdict on the node that takes the commands."""

    waiting: str = ""
    """The reason why commands do not reach the arm, or empty text if they do."""
    takes_efforts: bool = False
    """Whether ``command_topic`` may be written to."""
    simulated: bool = False
    """Whether the driver is this package's simulator, which brakes by itself."""
    handover: Handover | None = None
    """The switch to make when the commands end, if a controller can hold the arm."""
    at_exit: str = ""
    """A description of what will become of the arm when the commands end."""
    topic: str = ""
    """The full name of the topic that was judged, or empty text if none fits ``command_topic``."""


class Wanted(NamedTuple):
    """The kind of commands that the controller sends, and its settings that bear on the driver."""

    topic: str
    joints: Sequence[str]
    hold_controller: str = ""
    safe_command: str = "gravity"
    interface: str = EFFORT


def drives(node_name: str) -> bool:
    """Return whether a subscriber could be a driver, and is no tool that only shows or records."""
    return not _WATCHERS.fullmatch(node_name)


def judge(wanted: Wanted, named: Sequence[str], bare: Sequence[Subscriber]) -> Driver:
    """Decide from the subscribers whether commands reach the arm, and how to leave it at exit.

    Args:
        wanted: What the controller sends.
        named: The node names of the subscribers of ``joint_commands``.
        bare: The subscribers of ``command_topic``.

    Returns:
        The verdict.
    """
    bare = () if wanted.interface == MIT else bare  # No stock controller takes all three.
    for subscriber in bare:
        if refusal := _refusal(wanted, subscriber):
            return Driver(refusal)
    for subscriber in bare:
        if own := _listed(subscriber, subscriber.name):
            return _judge_managed(wanted, subscriber, own)
    if SIMULATOR in named:
        return Driver("", bool(bare), True, None, "the simulator brakes and holds the arm")
    if bare or named:
        return Driver(
            "",
            bool(bare),
            at_exit=_fate_without_handover(wanted, "no controller manager answers for it"),
        )
    topics = "joint_commands" if wanted.interface == MIT else f"{wanted.topic} or joint_commands"
    return Driver(f"waiting for a driver: nothing takes {topics}")


def best_of(verdicts: Sequence[Driver]) -> Driver:
    """Return the verdict on the first topic that drives the arm, or else on the nearest miss.

    A controller that is only inactive is a nearer miss than one for other joints or commands.
    """
    return min(verdicts, key=lambda each: (bool(each.waiting), not each.takes_efforts))


def _listed(subscriber: Subscriber, name: str) -> Managed | None:
    return next((each for each in subscriber.siblings if each.name == name), None)


def _refusal(wanted: Wanted, subscriber: Subscriber) -> str:
    """Return why a subscriber must not be sent commands, or empty text if it may be.

    The manager's listing is trusted most, then the subscriber's parameters, and last the names of
    the node and the topic.
    """
    kinds = {subscriber.interface} - {""}
    joints = list(subscriber.joints)
    own = _listed(subscriber, subscriber.name)
    if own and own.interfaces:
        kinds = {name.rpartition("/")[2] for name in own.interfaces}
        joints = own.joints
    ours = wanted.interface
    sent = "velocities" if ours == VELOCITY else f"{ours}s"
    if takes_trajectories(wanted.topic):  # Its message names the joints, so any order will do.
        if joints and set(joints) != set(wanted.joints):
            return (
                f"{subscriber.name} has the joints [{', '.join(joints)}], so nothing is sent; "
                f"this arm's are [{', '.join(wanted.joints)}]"
            )
        return ""
    if not kinds:
        name = f"{subscriber.name} {wanted.topic}".lower().replace("torque", EFFORT)
        words = set(re.findall("[a-z]+", name))
        kinds = set() if ours in words else words
    if wrong := sorted(kinds & {EFFORT, POSITION, VELOCITY, "acceleration"} - {ours}):
        return (
            f"{subscriber.name} would take {sent} as {_with_article(wrong[0])}, so none is sent; "
            f"set command_topic to that of {_with_article(ours)} controller, "
            "or set command_interface"
        )
    if joints and joints != list(wanted.joints):
        return (
            f"{subscriber.name} has the joints [{', '.join(joints)}], so no {ours} is sent; "
            f"list them as [{', '.join(wanted.joints)}]"
        )
    return ""


def _with_article(word: str) -> str:
    return f"{'an' if word[0] in 'aeiou' else 'a'} {word}"


def _judge_managed(wanted: Wanted, subscriber: Subscriber, own: Managed) -> Driver:
    """Judge a subscriber that is a ros2_control controller, which its manager lists as ``own``."""
    holder, why_none = _holder(wanted, subscriber, own)
    handover = Handover(subscriber.manager, own.name, holder) if holder else None
    at_exit = (
        f"the arm is braked and handed to {holder}"
        if holder
        else _fate_without_handover(wanted, why_none)
    )
    if own.state == _ACTIVE:
        return Driver("", True, False, handover, at_exit)
    others = [
        each.name
        for each in subscriber.siblings
        if each.state == _ACTIVE and set(each.joints) & set(wanted.joints)
    ]
    switch = f"--activate {own.name}" + (f" --deactivate {' '.join(others)}" if others else "")
    waiting = (
        f"waiting for {own.name}, which is {own.state}: ros2 control switch_controllers {switch}"
    )
    return Driver(waiting, True, False, handover)


def _holder(wanted: Wanted, subscriber: Subscriber, own: Managed) -> tuple[str, str]:
    """Return the name of the controller that is to hold the arm, and a reason if there is none."""
    others = [each for each in subscriber.siblings if each is not own]
    name = wanted.hold_controller
    if not name:
        fitting = [
            each.name
            for each in others
            if "trajectory" in each.kind.lower()
            and each.state == _INACTIVE
            and set(each.joints) == set(wanted.joints)
        ]
        return min(fitting, default=""), "no inactive trajectory controller has these joints"
    given = next((each for each in others if each.name == name), None)
    if given is None or given.state not in (_ACTIVE, _INACTIVE):
        return "", f"hold_controller {name} is not another loaded and configured controller"
    if given.joints and (lacking := [j for j in wanted.joints if j not in given.joints]):
        return "", f"hold_controller {name} does not command {', '.join(lacking)}"
    return name, ""


def _fate_without_handover(wanted: Wanted, why: str) -> str:
    """Describe what becomes of an arm that no controller takes over, for the reason ``why``."""
    if takes_trajectories(wanted.topic):
        return "the arm is braked and held, after a crash too"
    if wanted.interface != EFFORT:
        crash = "keep the last velocity" if wanted.interface == VELOCITY else "stop it abruptly"
        return f"the arm is braked and held. After a crash the drives would {crash}, as {why}"
    effort = "the effort that holds it up" if wanted.safe_command == "gravity" else "zero effort"
    return (
        f"nothing takes the arm over, as {why}. It is braked and left with {effort}, and after a "
        "crash with the last effort. A driver that repeats that lets it drift or fall: "
        "see hold_controller"
    )
