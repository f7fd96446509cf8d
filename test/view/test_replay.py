"""``arm_control replay``, as a client of the page sees it."""

import os
import re
import signal
import subprocess
import sys

import pytest

pytest.importorskip("viser")
pytest.importorskip("rosbags")

from support import ROOT

from benchmarks.browsers import plain_client


def test_frames_come_from_the_servers_own_thread_until_ctrl_c():
    """In debug mode asyncio raises, every time, if another thread touches its loop."""
    with subprocess.Popen(
        [sys.executable, "-m", "arm_control", "replay", ROOT / "test/released/recording_1"],
        env={**os.environ, "PYTHONASYNCIODEBUG": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # Background jobs lack it.
    ) as replay:
        try:
            with plain_client(re.search(r"http://\S+", replay.stdout.readline())[0]) as client:
                for _ in range(20):  # The still page comes in a few messages; the rest are frames.
                    client.recv(60)
                replay.send_signal(signal.SIGINT)
            assert "Traceback" not in replay.communicate(timeout=60)[1] and replay.returncode == 0
        finally:
            replay.kill()
