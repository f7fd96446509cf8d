"""The ``reach``, ``target``, ``stop`` and ``recover`` commands, which use ROS."""

import sys
from argparse import Namespace

from arm_control.console import as_typed, require_ros
from arm_control.ros.discovery import prefer_local
from arm_control.settings.kinds import POSITIVE
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.vocabulary import POINT
from arm_control.settings.ways import CLIENT


def reach(words: list[str], _: Namespace) -> int:
    """Start the nodes of a simulated arm, or of ``driver``, and wait until they end."""
    from arm_control.ros.launch_plan import VIEWER, launch_plan
    from arm_control.ros.supervisor import run_nodes

    given = parse_assignments(words)
    terminal = sys.stdout.isatty()
    prepare_ros()
    nodes, notices = launch_plan(given, terminal=terminal)
    if "rviz" in given or all(node.executable != VIEWER for node in nodes):
        for notice in notices:
            print(f"note: {notice} The arm runs without it.", flush=True)
    hint = as_typed("From another terminal, send it a target: arm_control target X Y Z")
    return run_nodes(nodes, hint if terminal else "")


def target(words: list[str], options: Namespace) -> int:
    """Send a point to a running arm, and wait. The exit code is 0 only if the arm reaches it."""
    coordinates = ", ".join(word.rstrip(",") for word in words if ":=" not in word)
    position = POINT.check("the target", coordinates)
    settings = resolve(parse_assignments(word for word in words if ":=" in word), way=CLIENT)
    timeout = POSITIVE.check("--timeout", options.timeout)
    prepare_ros()
    from arm_control.ros.clients.target import send_target

    reached, outcome = send_target(position, settings.namespace, timeout)
    print(as_typed(outcome), file=sys.stdout if reached else sys.stderr)
    return 0 if reached else 1


def stop(words: list[str], options: Namespace) -> int:
    """Call the controller's ``stop`` or ``recover`` service, whichever the command is named for."""
    settings = resolve(parse_assignments(words), way=CLIENT)
    prepare_ros()
    from arm_control.ros.clients.session import trigger

    done, message = trigger(options.command, settings.namespace)
    print(as_typed(message), file=sys.stdout if done else sys.stderr)
    return 0 if done else 1


recover = stop


def prepare_ros() -> None:
    """Check that ROS 2 is available, and keep discovery to this machine unless told otherwise."""
    require_ros()
    prefer_local()
