"""This module runs the launch plan as child processes, so that ``ros2 launch`` is not needed."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import yaml

from arm_control.ros.launch_plan import (
    CONTROLLER,
    SIMULATOR,
    VIEWER,
    NodeSpec,
    ends_run,
    environment_for,
    find_executable,
    orphan_guard,
)
from arm_control.ros.relay import Relay
from arm_control.ros.transport.deadline import DEADLINE_EXIT_CODE

_GRACE = 1.5  # The time from asking a node to stop to killing it, in s.
_REAL_GRACE = 10.0  # A real arm's controller must first brake, and ros2 launch allows it this long.


def run_nodes(
    nodes: list[NodeSpec], hint: str = "", beside: Callable[[str], int | None] | None = None
) -> int:
    """Start the nodes, and run until the simulator is done or a signal arrives.

    Args:
        nodes: The processes to start, from `launch_plan`.
        hint: A line to keep in sight at the bottom of the output. Give it only in a terminal.
        beside: A function to poll once any live page is up. It is given the line that has the
            page's address, and ends the run by returning an exit code in place of None.

    Returns:
        The exit code for the command.
    """
    children = {}
    signals: list[int] = []  # An Event would not do, as a second signal could meet its lock.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    with tempfile.TemporaryDirectory(prefix="arm_control_") as folder:
        relay = Relay(hint)
        try:
            for spec in nodes:
                child = children[spec.executable] = subprocess.Popen(
                    _command(spec, Path(folder)),
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE if hint or beside else None,
                    stderr=subprocess.PIPE,
                    env={
                        **os.environ,
                        **environment_for(spec),
                        "PYTHONPATH": os.pathsep.join(sys.path),
                    },
                )
                relay.add(child.stdout, 1)
                relay.add(child.stderr, 2)
            return _watch(children, signals, relay, beside)
        finally:
            _end(list(children.values()), _GRACE if SIMULATOR in children else _REAL_GRACE)
            relay.finish()


def _command(spec: NodeSpec, folder: Path) -> list[str]:
    """Build a node's command line, and write the node's parameter file into ``folder``."""
    program = [sys.executable, "-m", "arm_control.ros.entry", spec.executable]
    if spec.package != "arm_control":
        program = [str(find_executable(spec.package, spec.executable))]
    command = [*orphan_guard(), *program, *spec.arguments, "--ros-args"]
    for source, target in [("__ns", f"/{spec.namespace}"), *spec.remappings]:
        command += ["-r", f"{source}:={target}"]
    if spec.parameters:
        path = folder / f"{spec.executable}.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": spec.parameters}}))
        command += ["--params-file", str(path)]
    return command


def _watch(
    children: dict[str, "subprocess.Popen[bytes]"],
    signals: list[int],
    relay: Relay,
    beside: Callable[[str], int | None] | None,
) -> int:
    """Poll the children until one of them, a signal or ``beside`` ends the run with a code."""
    running = dict(children)
    while any(name in running for name in (SIMULATOR, CONTROLLER)):
        time.sleep(0.05)
        shown = relay.page_notice or VIEWER not in running
        if beside and shown and not signals:
            ended = beside(relay.page_notice)
            if ended is not None:
                return ended
        for name, child in list(running.items()):
            code = child.poll()
            if signals:
                return 0
            if code is not None:
                if code == DEADLINE_EXIT_CODE and ends_run(name, code):
                    print(f"error: DDS stopped responding in {name}; start again", file=sys.stderr)
                    return 1
                if ends_run(name, code):
                    return code
                print(f"{name} ended with code {code}; the rest carry on.", file=sys.stderr)
                del running[name]
    return 1


def _end(children: list["subprocess.Popen[bytes]"], grace: float) -> None:
    """Ask the children to stop, and kill those that have not after ``grace`` seconds."""
    for child in children:
        child.terminate()
    deadline = time.monotonic() + grace
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - time.monotonic(), 0.0))
        child.kill()
        child.wait()
