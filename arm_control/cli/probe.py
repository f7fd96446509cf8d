"""The ``arm_control probe`` command, which reads a real arm and never commands it."""

import json
import time
from argparse import Namespace
from typing import Any

import numpy as np

from arm_control.cli.checkup import OK, PROBLEM, Checkup, Finding, check_losses, check_wrench
from arm_control.cli.online import prepare_ros
from arm_control.console import as_typed
from arm_control.drivers.opening import find_device, resolve_with_kind
from arm_control.drivers.trial import try_connection
from arm_control.drivers.user import UserDriver
from arm_control.loading import robot_from
from arm_control.report.tables import aligned, printable
from arm_control.settings.sources import parse_assignments
from arm_control.settings.ways import PROBE

# The states are read for this long, in s, which gives ten from the slowest driver.
_LISTENING = 2.0


def probe(words: list[str], options: Namespace) -> int:
    """Read an arm, and print the findings. The exit code is 1 if one of them is a problem."""
    given = parse_assignments(words)
    settings = resolve_with_kind(given, True, way=PROBE)
    checkup = Checkup(settings)
    if settings.driver:
        _check_driver(checkup)
    else:
        _check_ros(checkup)
    problems = sum(finding.level == PROBLEM for finding in checkup.findings)
    print(json.dumps(_summary(checkup)) if options.json else _text(checkup, problems))
    return 1 if problems else 0


def _check_ros(checkup: Checkup) -> None:
    """Listen to the topics of a ROS driver."""
    prepare_ros()
    from arm_control.cli.probe_ros import check_topics
    from arm_control.ros.clients.session import client_node
    from arm_control.ros.nodes.probe import Listener

    with client_node("arm_control_probe", checkup.settings.namespace) as node:
        listener = Listener(node, checkup.settings)
        listener.listen(_LISTENING)
        check_topics(listener, checkup)


def _check_driver(checkup: Checkup) -> None:
    """Read an arm through its vendor's library. Such a driver takes control at its first write."""
    findings = checkup.findings
    settings = checkup.settings
    device = find_device(settings.driver)
    found = try_connection(device)  # A wrong address is known before anything is compiled.
    robot = found.applied_to(robot_from(settings), settings)
    driver: Any = device.connect()
    readings = []
    details = dict[str, str]()
    try:
        details = getattr(driver, "details", dict)()
        if why := getattr(driver, "why_not_ready", str)():
            findings.append(Finding("driver", PROBLEM, why))
        paced = UserDriver(driver, 1 / settings.rate, False, False)  # The loop reads like this.
        end = time.monotonic() + _LISTENING
        while time.monotonic() < end:
            readings.append(paced.read(_LISTENING))
    except Exception as error:  # A vendor's library may raise anything.
        cure = "clear the arm's fault, and probe again"
        findings.append(Finding("driver", PROBLEM, f"{str(error) or repr(error)}; {cure}"))
    finally:
        getattr(driver, "close", lambda: None)()
    findings += [Finding(subject, OK, text) for subject, text in details.items()]
    states = [reading for reading in readings if reading is not None]
    if states:
        wrench = states[-1][3]
        checkup.add_positions(robot, np.array([state[1] for state in states], float))
        absent = Finding("sensor", OK, "none")
        findings.append(absent if wrench is None else check_wrench(np.array(wrench), "the wrist"))
    if "gripper" not in map(str.lower, details):
        driven = getattr(driver, "grip", None)
        findings.append(Finding("gripper", OK, "the driver moves it" if driven else "none"))
    cure = "check the connection, and close other programs that use it"
    checkup.add_times([state[0] for state in states], str(device), cure)
    findings += check_losses(len(readings) - len(states), len(states))


def _summary(checkup: Checkup) -> dict[str, Any]:
    """Return the report as JSON holds it, in SI units. An absent limit is null."""
    joints = [
        {key: None if value in (np.inf, -np.inf) else value for key, value in row._asdict().items()}
        for row in checkup.joints
    ]
    timing = checkup.timing._asdict() if checkup.timing else {}
    findings = [finding._asdict() for finding in checkup.findings]
    return {"joints": joints, **timing, "findings": findings}


def _text(checkup: Checkup, problems: int) -> str:
    """Return the report for a terminal: the joints, the findings and the verdict."""
    parts = []
    if checkup.joints:
        rows = [[name, *(f"{x:.3f}" for x in numbers)] for name, *numbers in checkup.joints]
        parts.append(aligned([["joint", "lower", "position", "upper"], *rows]))
    width = max(len(finding.subject) for finding in checkup.findings)
    lines = (
        printable(f"{level:<7}  {subject:<{width}}  {as_typed(text)}")
        for subject, level, text in checkup.findings
    )
    parts.append("\n".join(lines))
    verdict = f"Problems to mend first: {problems}." if problems else "The arm is ready."
    return "\n\n".join([*parts, f"{verdict} Nothing was commanded."])
