"""The page's jog commands, given as a browser gives them to a script's arm."""

import re
import time

import pytest
from support import arm as model

from arm_control import Arm

pytest.importorskip("viser")
from websockets.sync.client import connect

from benchmarks.browsers import panel_command


def test_a_button_jogs_only_while_its_commands_come_and_not_through_a_stop(capsys):
    def held(anew=False, button="+z", speed="50"):
        return panel_command(address, "jog", value=button, speed=speed, anew=str(anew).lower())

    def rise(seconds):
        before = arm.pose[2, 3]
        arm.wait(seconds)
        return arm.pose[2, 3] - before

    with Arm.simulated(model("three_link"), rate=100, view=True) as arm:
        address = re.search(r"http://\S+", capsys.readouterr().out)[0]
        with connect(f"{address.replace('http', 'ws', 1)}panel", proxy=None):
            ends = time.monotonic() + 60
            while held(anew=True):  # The page has yet to see the controller.
                assert time.monotonic() < ends
            assert rise(0.6) == pytest.approx(0.01, abs=1e-3), "one command lasts for 0.2 s"
            assert not held() and not panel_command(address, "end_jog")
            assert abs(rise(0.25)) < 2e-4
            assert "unknown jog" in held(button="up") and "1 to 250" in held(speed="900")
            assert not panel_command(address, "stop")
            held()
            assert abs(rise(0.25)) < 2e-4
