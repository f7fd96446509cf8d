"""The keys of ``arm_control jog``, typed on a pseudo-terminal."""

import os
import pty
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from servo_support import PATIENT, driving

from arm_control.cli.jog import follow_keys


def test_a_key_moves_the_arm_only_while_it_repeats_and_not_through_a_stop(monkeypatch, capsys):
    def until(condition, held=b""):
        ends = time.monotonic() + PATIENT
        while not condition():
            assert time.monotonic() < ends and not session.done()
            os.write(keys, held)
            time.sleep(0.01)

    def says(text):
        shown.append(capsys.readouterr().out)
        return text in "".join(shown)

    keys, terminal = pty.openpty()
    before, shown = termios.tcgetattr(terminal), []
    with open(terminal) as stdin, driving("three_link") as arm, ThreadPoolExecutor() as pool:
        monkeypatch.setattr("sys.stdin", stdin)
        start = arm.pose[:3, 3]
        session = pool.submit(follow_keys, arm)
        try:
            until(lambda: says("50 mm/s"))
            until(lambda: arm.pose[0, 3] < start[0] - 0.015, held=b"s\x1b[F")  # End is not f.
            until(lambda: arm.status.state == "reached")
            assert arm.pose[2, 3] == pytest.approx(start[2], abs=1e-3)
            until(lambda: arm.status.state == "moving", held=b"w")
            arm.stop()
            until(lambda: says("told to stop"), held=b"w")
            later = arm.time + 0.3
            until(lambda: arm.time > later, held=b"w")
            assert arm.status.state == "holding"
        finally:
            os.write(keys, b"q")
        session.result(PATIENT)
        assert termios.tcgetattr(terminal) == before
    os.close(keys)
