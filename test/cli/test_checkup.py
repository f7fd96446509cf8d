"""What the probe makes of an arm's states, and that it writes nothing to a bus."""

import json
from argparse import Namespace

import numpy as np
import pytest
from feetech_emulator import Bus
from support import arm

from arm_control.cli.checkup import OK, PROBLEM, WARNING, Checkup, check_wrench
from arm_control.cli.probe import probe
from arm_control.settings.sources import resolve


def worst(checkup):
    return max(checkup.findings, key=lambda each: (OK, WARNING, PROBLEM).index(each.level))


@pytest.mark.parametrize(
    ("preset", "rate", "level", "cure"),
    [
        ("xarm", 100, OK, ""),
        ("xarm", 5, PROBLEM, "the cure"),
        ("ur", 125, WARNING, "rate:=125"),
        ("franka", 30, PROBLEM, "franka/joint_states"),
        ("franka", 250, PROBLEM, "lower rate"),
    ],
)
def test_the_rate_is_judged_by_what_the_drives_need(preset, rate, level, cure):
    checkup = Checkup(resolve({"preset": preset}))
    checkup.add_times([k / rate + 1e-4 * (k % 2) for k in range(21)], "states", "the cure")
    assert checkup.timing == pytest.approx((rate, 1e-4, 1 / rate + 1e-4))
    assert worst(checkup).level == level and cure in worst(checkup).text


def test_a_stamp_that_stands_still_and_a_reading_that_is_not_finite_are_problems():
    checkup = Checkup(resolve({}))
    checkup.add_times([3.0] * 50, "states", "the cure")
    assert worst(checkup).level == check_wrench(np.full(6, np.nan), "wrist").level == PROBLEM


@pytest.mark.parametrize(
    ("past", "level", "cure"),
    [
        ([-0.1, -0.1], OK, ""),
        ([-0.3, -0.1], WARNING, "stop whatever"),
        ([0.02, 0.02], WARNING, "leads it inside"),
        ([0.8, 0.8], PROBLEM, "calibrate its zero"),
        ([np.nan, 0.0], PROBLEM, "not finite"),
    ],
)
def test_the_zero_is_judged_against_the_limits(past, level, cure):
    robot, checkup = arm("three_link"), Checkup(resolve({}))
    checkup.add_positions(robot, np.array([[0, robot.upper[1] + x, 0] for x in past]))
    assert worst(checkup).level == level and cure in worst(checkup).text


@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
def test_a_probe_of_a_folded_arm_names_its_contact_and_writes_nothing(capsys, monkeypatch):
    pytest.importorskip("rustypot")
    arm("so101")
    monkeypatch.setattr("arm_control.cli.probe._LISTENING", 0.5)
    with Bus((0.05, -1.805, 1.7, 1.25, 0.0, -0.17), loss=0.01) as bus:
        code = probe([f"driver:=so101:{bus.port}", "state_timeout:=60"], Namespace(json=True))
        assert bus.polls > 2 and not bus.writes
    report = json.loads(capsys.readouterr().out)
    positions = [joint["position"] for joint in report["joints"]]
    assert code == 0 and positions == pytest.approx(bus.angles[:5], abs=0.002)
    assert "torque off" in str(report["findings"]) and report["rate"] > 0
    texts = {finding["subject"]: finding["text"] for finding in report["findings"]}
    assert texts["zero"] == "every joint is within its limits"
    assert "touches 'shoulder_link'" in texts["posture"] and "move_to()" in texts["posture"]
