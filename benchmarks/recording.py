"""The loop at 1 kHz while it is recorded and watched, and a report on a long bag."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from arm_control.report.logs.bag_writer import BagWriter
from arm_control.report.logs.joint_bytes import Joints, Layout
from arm_control.report.logs.recording import read_recording
from arm_control.settings.vocabulary import Settings
from benchmarks.arms import arm, source
from benchmarks.browsers import plain_client
from benchmarks.rig import Rig
from benchmarks.tables import print_table

RATE = 1000


def watched(folder: Path) -> list[str]:
    """The achieved rate, and the share of the states that is in the bag."""
    with closing(Rig()) as rig:
        words = f"rate:={RATE}", "view:=true", f"record:={folder}", "rviz:=false"
        launch = rig.run(sys.executable, "-m", "arm_control", "reach", *words)
        rig.until(lambda: "http://" in launch.output())
        with plain_client(re.findall(r"http://\S+", launch.output())[0]) as client:
            threading.Thread(target=lambda: all(client), daemon=True).start()
            rate = rig.achieved(RATE, 15.0)
        launch.send_signal(signal.SIGINT)
        launch.wait(20)
    t = read_recording(folder, Settings(), False).log.t
    return [f"{rate:.0f} Hz", f"{len(t) / round(t[-1] * RATE):.2%}"]


def long_report(folder: Path) -> list[str]:
    """The time and the memory for ten minutes of a moving Panda's states and commands."""
    robot, bag, (path, tip) = arm("franka"), BagWriter(folder), source("franka")
    for topic in ("/joint_states", "/joint_commands"):
        bag.add_topic(topic, "sensor_msgs/msg/JointState")
    sample = Joints(0, "", robot.joint_names, *[[0.0] * robot.n] * 3)
    layout = Layout(sample)
    for k in range(1, 600 * RATE + 1):
        q, stamp = (robot.home + 0.3 * np.sin(k / RATE)).tolist(), k * 10**9 // RATE
        data = layout.write(Joints(stamp, *sample[1:3], q, q, q))
        for channel in (1, 2):
            bag.write(channel, stamp, data)
    bag.close()
    words, began = [folder, f"robot:={path}", f"tip:={tip}"], time.monotonic()
    command = ["timeout", "300", sys.executable, "-m", "arm_control", "report", *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, code, usage = os.wait4(child.pid, 0)
    assert code == 0
    return [f"{time.monotonic() - began:.0f} s", f"{usage.ru_maxrss / 1024:.0f} MB"]


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as folder:
        row = watched(Path(folder, "short")) + long_report(Path(folder, "long"))
    header = ["Rate", "States in the bag", "Report on ten minutes", "Its memory"]
    print_table("Recording", header, [row])
