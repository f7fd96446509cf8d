"""The commands that speak ROS."""

import os
import sys
from argparse import Namespace

from arm_control.console import require_ros
from arm_control.settings.kinds import POSITIVE
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.vocabulary import POINT


def reach(words: list[str], _: Namespace) -> int:
    """Start the nodes, and wait for them."""
    from arm_control.ros.lineup import lineup
    from arm_control.ros.supervisor import run_nodes

    nodes, notices = lineup(parse_assignments(words))
    _prepare_ros()
    if sys.stderr.isatty():
        print("Starting the arm. Send it a target with: arm_control target X Y Z", file=sys.stderr)
    for notice in notices:
        print(notice, flush=True)
    return run_nodes(nodes)


def target(words: list[str], options: Namespace) -> int:
    """Send a point, and report how it went."""
    position = POINT.check("the target", " ".join(word for word in words if ":=" not in word))
    settings = resolve(parse_assignments(word for word in words if ":=" in word))
    timeout = POSITIVE.check("--timeout", options.timeout)
    _prepare_ros()
    from arm_control.ros.client import send_target

    reached, outcome = send_target(position, settings.namespace, timeout)
    print(outcome, file=sys.stdout if reached else sys.stderr)
    return 0 if reached else 1


def _prepare_ros() -> None:
    """Keep discovery on this machine, unless the user has chosen otherwise."""
    require_ros()
    if "ROS_AUTOMATIC_DISCOVERY_RANGE" not in os.environ and "ROS_LOCALHOST_ONLY" not in os.environ:
        humble = os.environ.get("ROS_DISTRO") == "humble"  # It knows only the older variable.
        name, value = (
            ("ROS_LOCALHOST_ONLY", "1")
            if humble
            else ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        )
        os.environ[name] = value
