"""The ``arm_control job`` command, which runs a script against an arm with its page."""

import os
import select
import subprocess
import sys
import termios
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from arm_control.cli.online import prepare_ros
from arm_control.errors import ArmControlError
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.view import has_page

if TYPE_CHECKING:  # The other commands must work without ROS.
    from arm_control.ros.clients.job_node import JobNode

# The time that the nodes have to get ready, in s. On a first run they must compile.
_START_TIMEOUT = 300.0
# This script runs before the user's. It waits for the arm, and opens a simulated gripper. A real
# one is left alone, since it may hold something.
_PREPARE_SCRIPT = f"""
import sys
from contextlib import suppress
from arm_control import Arm, ArmControlError
with Arm.connect(timeout={_START_TIMEOUT}) as arm, suppress(ArmControlError):
    if sys.argv[1] == "simulated":
        arm.release()
"""


def job(words: list[str], _: Namespace) -> int:
    """Run a script on a simulated arm, or on the one that ``driver`` names.

    In a terminal, Enter or the page runs the script again.
    """
    scripts = [word for word in words if ":=" not in word]
    terminal = sys.stdout.isatty()
    if len(scripts) != 1 or not Path(scripts[0]).is_file():
        raise ArmControlError(
            f"give one Python file that exists, got {' '.join(scripts) or 'none'}"
        )
    usual = {"robot": "panda", "demo": False, "reference": "smooth", "rviz": False}
    usual |= {"view": has_page()}
    given = parse_assignments(word for word in words if ":=" in word)
    if resolve(given).preset:  # The vendor's driver has the description and the namespace.
        del usual["robot"]
    else:  # In a namespace of its own, the script can never find another arm in place of this one.
        given = {"namespace": f"job_{os.getpid()}"} | given
    prepare_ros()
    from arm_control.ros.clients.job_node import JobNode
    from arm_control.ros.clients.session import client_node
    from arm_control.ros.launch_plan import SIMULATOR, launch_plan
    from arm_control.ros.supervisor import run_nodes

    nodes, _notices = launch_plan(given, usual=usual)
    namespace = resolve(given).namespace
    simulated = any(spec.executable == SIMULATOR for spec in nodes)
    with ExitStack() as stack:
        repeats = terminal and sys.stdin.isatty()
        node = JobNode(stack.enter_context(client_node("arm_job", namespace))) if repeats else None
        script = _Script(scripts[0], namespace, node, simulated)
        stack.callback(script.end)
        return run_nodes(nodes, beside=script.look)


class _Script:
    """The runner of the user's script, which first waits for the arm.

    The script has the terminal as it would alone, so nothing is kept at the bottom of the screen.
    With a ``node``, the script can be run again.
    """

    def __init__(self, path: str, namespace: str, node: "JobNode | None", simulated: bool) -> None:
        self._commands = ["-c", _PREPARE_SCRIPT, "simulated" if simulated else "real"], [path]
        self._waiting = list(self._commands)
        self._node = node
        self._namespace = namespace
        self._running: subprocess.Popen[bytes] | None = None
        self._code = 0

    def look(self, page_notice: str) -> int | None:
        """Poll the script and start whatever is next. Return the exit code once all is over."""
        asked = self._node and self._node.take_request()
        if self._running:
            if (code := self._running.poll()) is None:
                return None
            self._running = None
            self._code = code
            if not self._waiting or code:
                if self._waiting or not self._node:
                    return code
                self._offer_again(self._node, page_notice)
        elif self._waiting:
            self._start(self._waiting.pop(0))
        elif self._node and (asked or select.select([sys.stdin], [], [], 0)[0]):
            if not asked and not sys.stdin.readline():
                return self._code
            self._waiting = list(self._commands)
            self._node.announce_start()
        return None

    def end(self) -> None:
        """Kill the script, since its arm has gone."""
        if self._running:
            self._running.kill()
            self._running.wait()

    def _start(self, arguments: list[str]) -> None:
        from arm_control.ros.launch_plan import orphan_guard
        from arm_control.ros.messages.jobs import NAMESPACE_VARIABLE

        variables = {NAMESPACE_VARIABLE: self._namespace, "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [*orphan_guard(), sys.executable, "-u", *arguments]
        self._running = subprocess.Popen(command, env=os.environ | variables)

    def _offer_again(self, node: "JobNode", page_notice: str) -> None:
        """Report how the script ended, and tell the user how to run it again."""
        termios.tcflush(sys.stdin, termios.TCIFLUSH)  # An Enter from before would start the arm.
        state = node.announce_end(self._code)
        hint = f"Job: {state}. Enter runs it again, and Ctrl-C ends."
        print(f"\n{page_notice}{hint}", flush=True)
