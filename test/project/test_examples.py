import re
import subprocess
import sys

import pytest
from support import ROOT, arm

EXPECTED = {
    "acrobot": r"reached: the tip stands 0\.580 m above",
    "black_box": r"effort: converged, 0\.\d+ mm.*effort_and_obstacle: converged, 0\.\d+ mm",
    "circle": r"with_rates: 0\.\d+ mm",
    "damped_least_squares": r"OSC: reached, 0\.\d+ mm.*DampedLeastSquares: reached, 0\.\d+ mm",
    "dodge": r"never nearer than [1-9]\d mm.*by [01]\.\d° at most\nreached, 0\.\d+ mm",
    "full_cup": r"via-point: converged.*by \d\d\.\d°\n.*upright: converged.*by 0\.\d°",
    "throw": r"converged: thrown at 3\.\d+ m/s, it lands \d\.\d mm off",
    "ilqr_horizons": r"50 steps: converged\n10 steps.*the target is not met",
    "leader_arm": r"at most 0\.0[0-2]\d rad behind the leader, and the gripper is at 0\.00\d m",
    "policy": r"the arm by 0\.0(0\d|1[0-5])\nreached the last action.*gripper at 0\.02[01] m",
    "own_limit": r"at most 0\.300 m; stalled: the tip is kept under 0\.3 m",
    "own_motion": r"waved by 0\.60 rad, and the task was reached",
    "singularity": r"threshold: efforts swing by \d{3,}.*smooth: efforts swing by 0\.0",
    "sliding_mode": r"JointPD: \d\d\.\d mm.*SlidingMode: \d\.\d mm",
    "smooth_route": r"found a path of \d waypoints; it takes 1\.\d+ s",
    "spiking_attractor": r"alpha 100, discrete rule: worst error 0\.0",
    "obstacles": r"reached, never nearer than \d+\.\d mm",
    "wipe": r"while wiping: (9\.[5-9]|10\.[0-4])\d N",
    "servo_driver": r"the tip is at \[ ?0\.45 +-?0\. +0\.1 \]",
    "suction_tray": r"the cup is 0\.\d+ mm from its point\nthe part is (99|100|101) mm above",
    "training": r"untrained: new goals are missed by 1\d\d mm\ntrained: .* by [1-5]?\d mm",
    "lerobot_dataset": r"2 episodes of 25 frames, each with 8 numbers",
    "tour": r"5 stops: 0\.\d+ mm",
}


@pytest.mark.parametrize(
    "path",  # test/arm has the job
    sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples/pick_and_place.py"}),
    ids=lambda path: path.stem,
)
def test_each_example_runs_and_draws(tmp_path, path):
    if path.stem == "spiking_attractor":
        pytest.importorskip("nengo")
    if path.stem == "training":
        pytest.importorskip("gymnasium")
    if path.stem == "suction_tray":
        arm("ur10")  # This skips the test without example-robot-data.
    result = subprocess.run(
        [sys.executable, path], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert re.search(EXPECTED[path.stem], result.stdout, re.DOTALL), result.stdout + result.stderr
    if path.stem in ("servo_driver", "suction_tray", "lerobot_dataset", "policy", "leader_arm"):
        return
    (picture,) = tmp_path.iterdir()
    assert picture.stem == path.stem and picture.stat().st_size > 10_000
