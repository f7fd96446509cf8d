"""``arm_control job``: a simulated arm, its page, and a script that uses them."""

import os
import select
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from arm_control.cli.online import prepare_ros
from arm_control.errors import ArmControlError
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.view import has_page

_STARTING = 300.0  # s for the nodes to be ready, which the first time compile
_READY = f"""
from contextlib import suppress
from arm_control import Arm, ArmControlError
with Arm.connect(timeout={_STARTING}) as arm, suppress(ArmControlError):
    arm.release()
"""


def job(words: list[str], _: Namespace) -> int:
    """In a terminal the arm and its page stay, and Enter runs the script again."""
    scripts, terminal = [word for word in words if ":=" not in word], sys.stdout.isatty()
    if len(scripts) != 1 or not Path(scripts[0]).is_file():
        raise ArmControlError(
            f"give one Python file that exists, got {' '.join(scripts) or 'none'}"
        )
    # In a namespace of its own, the script can never find a real arm in place of this one.
    usual = {"robot": "panda", "demo": False, "reference": "smooth", "rviz": False}
    usual |= {"view": has_page(), "namespace": f"job_{os.getpid()}"}
    given = usual | parse_assignments(word for word in words if ":=" in word)
    prepare_ros()
    from arm_control.ros.launch_plan import launch_plan
    from arm_control.ros.supervisor import run_nodes

    nodes, _notices = launch_plan(given)
    script = _Script(scripts[0], resolve(given).namespace, terminal and sys.stdin.isatty())
    hint = "Enter runs the job again, and Ctrl-C ends." if script.repeats else ""
    try:
        return run_nodes(nodes, hint, script.look)
    finally:
        script.end()


class _Script:
    """Waits for the arm and opens its gripper, and then runs the user's file."""

    def __init__(self, path: str, namespace: str, repeats: bool) -> None:
        self._commands = ["-c", _READY], [path]
        self._waiting, self.repeats, self._namespace = list(self._commands), repeats, namespace
        self._running: subprocess.Popen[bytes] | None = None

    def look(self) -> int | None:
        """Go on. Return the exit code when all is over."""
        from arm_control.ros.launch_plan import orphan_guard
        from arm_control.ros.messages.jobs import NAMESPACE_VARIABLE

        code = self._running.poll() if self._running else 0
        if code is None:
            return None
        if self._waiting and not code:
            variables = {
                NAMESPACE_VARIABLE: self._namespace,
                "PYTHONPATH": os.pathsep.join(sys.path),
            }
            command = [*orphan_guard(), sys.executable, "-u", *self._waiting.pop(0)]
            self._running = subprocess.Popen(command, env=os.environ | variables)
        elif self._waiting or not self.repeats:
            return code
        elif select.select([sys.stdin], [], [], 0)[0]:
            if not sys.stdin.readline():
                return code
            self._running, self._waiting = None, list(self._commands)
        return None

    def end(self) -> None:
        """Its arm has gone."""
        if self._running:
            self._running.kill()
            self._running.wait()
