"""The launch plan as child processes, for where only pip is at hand."""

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
from arm_control.ros.transport.deadline import WEDGED

_GRACE = 1.5  # s from asking a node to stop to killing it


def run_nodes(
    nodes: list[NodeSpec], hint: str = "", beside: Callable[[str], int | None] | None = None
) -> int:
    """Run until the simulator is done or a signal arrives, and return the exit code.

    In a terminal, give a ``hint`` to keep in sight. ``beside`` is asked now and then once any
    page is up, with the line that has its address, and ends the run by returning a code.
    """
    children, signals = {}, list[int]()  # Not an Event, whose lock a second signal could meet.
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
            _end(list(children.values()))
            relay.finish()


def _command(spec: NodeSpec, folder: Path) -> list[str]:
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
    running = dict(children)
    while any(name in running for name in (SIMULATOR, CONTROLLER)):
        time.sleep(0.05)
        shown = relay.page_notice or VIEWER not in running
        if beside and shown and not signals and (ended := beside(relay.page_notice)) is not None:
            return ended
        for name, child in list(running.items()):
            code = child.poll()
            if signals:
                return 0
            if code is not None:
                if code == WEDGED and ends_run(name, code):
                    print(f"error: DDS stopped responding in {name}; start again", file=sys.stderr)
                    return 1
                if ends_run(name, code):
                    return code
                print(f"{name} ended with code {code}; the rest carry on.", file=sys.stderr)
                del running[name]
    return 1


def _end(children: list["subprocess.Popen[bytes]"]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _GRACE
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - time.monotonic(), 0.0))
        child.kill()
        child.wait()
