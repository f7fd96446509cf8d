"""The ``jog`` command, which moves a running arm while keys are held.

A terminal does not tell when a key is let go. So each key is one jog, which the keyboard's repeats
renew, and the arm stops by itself once they end.
"""

import os
import re
import select
import shutil
import sys
import termios
import tty
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from arm_control.arm.arm import Arm
from arm_control.cli.online import prepare_ros
from arm_control.errors import ArmControlError, MotionError
from arm_control.report.tables import point_text
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.ways import CLIENT

_HELP = """Hold a key to move, or tap it for a step.
  w s   a d   r f   along x, y and z          t     use the root's axes, or the tip's
  u o   i k   j l   about x, y and z          + -   faster, slower
  , .   move one joint; 1 to 9 or n picks it  g b   grasp, release
  space stop                                  q     quit"""
# The keys that move the tip forwards and backwards, for each part of a twist in turn.
_TIP_KEYS = ("ws", "ad", "rf", "uo", "ik", "jl")
_JOINT_KEYS = ".,"
# The speeds to choose from, in m/s. ISO 10218 allows 0.25 while a person moves an arm by hand.
_SPEEDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25)
# A turn moves a point at this distance from its axis, in m, at the chosen speed.
_LEVER = 0.2
# The status is shown again after this time with no key, in s.
_REFRESH = 0.1
# A key has been let go after this time with no repeat, in s. The first repeat may take 0.66 s.
_LET_GO = 0.7
# Keys such as the arrows send these sequences, whose letters must not be taken for keys.
_SEQUENCE = re.compile(rb"\x1b(\[[0-?]*[ -/]*[@-~]|O?.|$)", re.DOTALL)
_QUIT = ("q", "\x04")


def jog(words: list[str], _: Namespace) -> int:
    """Jog a running arm from the keyboard, until ``q`` or Ctrl-C."""
    settings = resolve(parse_assignments(words), way=CLIENT)
    if not sys.stdin.isatty():
        raise ArmControlError("jog needs a terminal; a program can publish on target_twist")
    prepare_ros()
    with Arm.connect(settings.namespace) as arm:
        follow_keys(arm)
    return 0


def follow_keys(arm: Arm) -> None:
    """Move an arm by the keys of the terminal on stdin, until the user quits."""
    pendant = _Pendant(arm)
    with _single_keys():
        print(_HELP, flush=True)
        while (key := _newest_key(_REFRESH)) not in _QUIT:
            try:
                pendant.press(key)
            except ArmControlError as refusal:
                if isinstance(refusal, MotionError) and refusal.state == "disconnected":
                    raise
                print(f"\r\x1b[K{refusal}", flush=True)
                # A key that is held through a stop must not set the arm off again.
                while key := _newest_key(_LET_GO):
                    if key in _QUIT:
                        return
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{pendant.status()[:width]}\x1b[K", end="", flush=True)


class _Pendant:
    """The meaning of each key, with the speed, the axes and the joint that have been chosen."""

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self._gear = _SPEEDS.index(0.05)
        self._frame = "root"
        self._joint = 0

    def press(self, key: str) -> None:
        """Do what a key stands for, or nothing if it stands for nothing."""
        arm = self._arm
        speed = _SPEEDS[self._gear]
        twist = np.array([_sign(key, keys) for keys in _TIP_KEYS])
        if twist.any():
            arm.jog(twist * np.repeat([speed, speed / _LEVER], 3), self._frame)
        elif sign := _sign(key, _JOINT_KEYS):
            speeds = np.where(arm.robot.survey.prismatic, speed, speed / _LEVER)
            arm.jog_joints(sign * speeds * np.eye(arm.robot.n)[self._joint])
        elif change := _sign(key.replace("=", "+"), "+-"):
            self._gear = min(max(self._gear + change, 0), len(_SPEEDS) - 1)
        elif key in map(str, range(1, arm.robot.n + 1)):
            self._joint = int(key) - 1
        elif key == "n":
            self._joint = (self._joint + 1) % arm.robot.n
        elif key == "t":
            self._frame = "tip" if self._frame == "root" else "root"
        elif action := {" ": arm.stop, "g": arm.grasp, "b": arm.release}.get(key):
            action()
            termios.tcflush(sys.stdin, termios.TCIFLUSH)  # What was typed meanwhile is stale.

    def status(self) -> str:
        """Return one line with the tip's position, the choices, and the controller's message."""
        arm = self._arm
        parts = (
            f"tip {point_text(arm.pose[:3, 3].tolist())}",
            f"{1e3 * _SPEEDS[self._gear]:g} mm/s",
            f"{self._frame} axes",
            arm.robot.joint_names[self._joint],
            arm.status.message,
        )
        return "".join(filter(str.isprintable, " | ".join(filter(None, parts))))


def _sign(key: str, pair: str) -> int:
    """Return 1 if a key is the first of a pair, -1 if it is the second, and otherwise 0."""
    return (key == pair[0]) - (key == pair[1])


@contextmanager
def _single_keys() -> Iterator[None]:
    """Have the terminal pass each key on at once and unechoed, and drop what was typed before."""
    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin)
    try:
        yield
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)
        print()


def _newest_key(patience: float) -> str:
    """Wait up to ``patience`` s for keys, and return the one that counts, or an empty string.

    Keys that have piled up are not played one by one. A quit or a stop among them counts, and
    otherwise the last.
    """
    if not select.select([sys.stdin], [], [], patience)[0]:
        return ""
    typed = os.read(sys.stdin.fileno(), 4096) or b"q"
    keys = _SEQUENCE.sub(b"", typed).decode(errors="replace").lower()
    return next((key for key in (*_QUIT, " ") if key in keys), keys[-1:])
