"""This module has the findings of ``arm_control probe`` on an arm that has a ROS 2 driver."""

import math
from collections.abc import Iterator

import numpy as np

from arm_control.cli.checkup import (
    OK,
    PROBLEM,
    WARNING,
    Checkup,
    Finding,
    check_wrench,
)
from arm_control.errors import ArmControlError
from arm_control.loading import robot_from
from arm_control.model.robot import Robot
from arm_control.ros.driver.sensor_frames import SensorFrames
from arm_control.ros.jobs.gripper_clients import gripper_client
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.targets import wrist_reading
from arm_control.ros.nodes.probe import Listener
from arm_control.ros.transport.wire import Decoder
from arm_control.settings.presets import preset_file
from arm_control.settings.vocabulary import FROM_TOPIC, POSITION, PRESETS, Settings


def check_topics(heard: Listener, checkup: Checkup) -> None:
    """Add to a checkup all that a listener's messages, and the ROS graph, say of the arm."""
    settings = checkup.settings
    findings = checkup.findings
    topic = heard.node.resolve_topic_name(settings.joint_states_topic)
    others = [name for name in heard.topics("JointState") if name != topic]
    cure = _cure(settings, "joint_states_topic", others)
    decode = Decoder()
    messages = [(decode(data), arrival) for data, arrival in heard.states]
    if not messages:
        findings.append(Finding("joints", PROBLEM, f"nothing comes on {topic}; {cure}"))
        return
    names = list(dict.fromkeys(name for message, _ in messages for name in message.name))
    findings.append(Finding("joints", OK, f"{topic} has, in this order, {', '.join(names)}"))
    times = [message.stamp * 1e-9 or arrival for message, arrival in messages]
    if robot := _load_robot(heard, checkup):
        state = StateAssembler(robot)
        rows = _assemble(heard, state)
        if lacking := [name for name in robot.joint_names if name not in names]:
            text = f"{topic} lacks {', '.join(lacking)}; give this arm's own robot and tip"
            findings.append(Finding("joints", PROBLEM, text))
        elif rows:
            times = [row[0] for row in rows]
            checkup.add_positions(robot, np.array(rows)[:, 1:])
        if state.estimates_velocity:
            findings.append(Finding("joints", OK, "velocities are not sent, and will be estimated"))
    checkup.add_times(times, topic, cure)
    if robot:
        findings += _check_commands(heard, settings, robot)
        findings.append(_check_sensor(heard, settings, robot))
        findings.append(_check_gripper(heard, settings, robot, state))


def _cure(settings: Settings, name: str, candidates: list[str]) -> str:
    """Return the cure for a topic that does not serve, given the others that there are."""
    start = (
        f"start the driver as {preset_file(settings.preset)} says"
        if settings.preset
        else f"start the driver in this ROS_DOMAIN_ID, and give its preset ({', '.join(PRESETS)})"
    )
    return f"{start}, or set {name} to {' or '.join(candidates)}" if candidates else start


def _load_robot(heard: Listener, checkup: Checkup) -> Robot | None:
    """Load the robot as the controller would. If it cannot be, add the reason to the checkup."""
    settings = checkup.settings
    if settings.robot != FROM_TOPIC:
        return robot_from(settings)
    problem = f"no URDF comes on {FROM_TOPIC}; start robot_state_publisher, or give robot:=FILE"
    try:
        if heard.descriptions:
            return robot_from(settings, heard.descriptions[-1].data)
    except ArmControlError as error:
        problem = f"{FROM_TOPIC}: {error}"
    checkup.findings.append(Finding("robot", PROBLEM, problem))
    return None


def _assemble(heard: Listener, state: StateAssembler) -> list[list[float]]:
    """Return a row for each complete state, with its time and positions. A bad one has NaN."""
    rows = []
    for data, arrival in heard.states:
        news = state.read([data], arrival)
        if news is News.STATE:
            rows.append([state.t, *state.q])
        elif news is News.NOT_FINITE:
            rows.append([state.not_finite_at, *[math.nan] * len(state.q)])
    for message in heard.finger_states[-1:]:
        state.take_others(message)
    return rows


def _check_commands(heard: Listener, settings: Settings, robot: Robot) -> Iterator[Finding]:
    """Judge whether commands would reach the arm, and what would hold it when they end."""
    driver = heard.driver(robot)
    if driver.waiting:
        text = driver.waiting
        if ";" not in text and not driver.takes_efforts:  # The verdict has no cure of its own.
            taken = heard.topics("Float64MultiArray", "JointTrajectory", subscribed=True)
            text += f"; {_cure(settings, 'command_topic', taken)}"
        yield Finding("commands", PROBLEM, text)
        return
    topic = driver.topic if driver.takes_efforts else "joint_commands"
    interface = settings.command_interface
    yield Finding("commands", OK, f"{topic} takes {interface} commands")
    senders = heard.node.get_publishers_info_by_topic(heard.node.resolve_topic_name(topic))
    if senders:
        names = ", ".join(sorted({sender.node_name for sender in senders}))
        cure = "stop that before you start a controller"
        yield Finding("commands", WARNING, f"{names} can command the arm already; {cure}")
    held = driver.handover or driver.simulated or interface == POSITION
    cure = (
        "" if held else "; load a trajectory controller on the same joints, and leave it inactive"
    )
    yield Finding("at exit", OK if held else WARNING, driver.at_exit + cure)


def _check_sensor(heard: Listener, settings: Settings, robot: Robot) -> Finding:
    """Judge the wrist sensor's newest message, or name the topics that could be one."""
    topic = settings.wrench_topic
    own = topic and heard.node.resolve_topic_name(topic)
    offered = " or ".join(name for name in heard.topics("WrenchStamped") if name != own)
    if not topic:
        return Finding("sensor", OK, "none" + (offered and f", but wrench_topic may be {offered}"))
    if not heard.wrenches:
        cure = f"start its broadcaster, or set wrench_topic to {offered or 'none'}"
        return Finding("sensor", PROBLEM, f"nothing comes on {topic}; {cure}")
    message = heard.wrenches[-1]
    try:
        wrench = wrist_reading(message, robot, SensorFrames(None))
    except ArmControlError as error:  # The probe does not follow TF, which may have the frame.
        cure = "have the sensor name one of those, unless TF fixes its frame to one"
        return Finding("sensor", WARNING, f"{topic}: {error}; {cure}")
    return check_wrench(wrench, f"{topic}, in the frame {message.header.frame_id!r},")


def _check_gripper(
    heard: Listener, settings: Settings, robot: Robot, state: StateAssembler
) -> Finding:
    """Judge the way to the gripper, and say how far it is open."""
    gripper = robot.shapes.gripper if robot.held_joints else None
    client = gripper_client(heard.node, settings)
    way, problem = client.find() if client else ("joint_commands", "")
    if not gripper:
        switch = f", but {way} can switch a suction tool" if client and not problem else ""
        return Finding("gripper", OK, f"the URDF has none{switch}")
    if problem:
        return Finding("gripper", PROBLEM, problem)
    if not (client or heard.node.count_subscribers(heard.node.resolve_topic_name(way))):
        cure = "set gripper_action to the driver's action"
        return Finding("gripper", WARNING, f"nothing takes its commands on {way}; {cure}")
    position = state.others[gripper.joints[0]]
    width = "an unknown width" if math.isnan(position) else f"{gripper.width_at(position):.3f} m"
    text = f"it is open to {width} of {gripper.widest:.3f} m, and is moved by {way}"
    return Finding("gripper", OK, text)
