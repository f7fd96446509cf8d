"""Recordings of an arm become a LeRobot data set, in the folder ``lerobot_dataset/data_set``.

A script stands in for the teleoperator. Writing the data set needs: pip install "lerobot[feetech]"
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from arm_control import Arm, Target, load_recording

FPS = 25
FOLDER = Path("lerobot_dataset")


def frames(path: Path) -> list[dict]:
    """Return a frame for each action that was followed: what the arm was like, and the action."""
    recording = load_recording(path)
    found = []
    for action in recording.actions:
        if action.call == "follow" and not action.refusal:
            q = recording.log.q[np.abs(recording.log.t - action.t).argmin()]
            given = action.arguments
            state = [*q, recording.widths.at(action.t)]
            wanted = [*given["target"]["joints"], given["gripper"]]
            found.append({"observation.state": np.float32(state), "action": np.float32(wanted)})
    return found


recordings = [FOLDER / f"recording_{k}" for k in range(2)]
with Arm.simulated("panda") as arm:
    names = [*arm.robot.joint_names, "gripper"]
    for path, turn in zip(recordings, (0.3, -0.3), strict=True):
        start = arm.q
        with arm.record(path):
            for share in (1 - np.cos(np.linspace(0, np.pi, FPS))) / 2:
                arm.follow(Target(joints=start + share * turn), gripper=0.08 - 0.06 * share)
                arm.wait(1 / FPS)

episodes = [frames(path) for path in recordings]
print(f"{len(episodes)} episodes of {len(episodes[0])} frames, each with {len(names)} numbers")

if not find_spec("lerobot"):
    raise SystemExit('to write them as a data set: pip install "lerobot[feetech]"')

from lerobot.datasets.lerobot_dataset import LeRobotDataset  # noqa: E402

column = {"dtype": "float32", "shape": (len(names),), "names": names}
features = {"observation.state": column, "action": column}
data_set = LeRobotDataset.create(
    "local/panda", FPS, features, root=FOLDER / "data_set", robot_type="panda", use_videos=False
)
for episode in episodes:
    for frame in episode:
        data_set.add_frame(frame | {"task": "Turn and close the gripper."})
    data_set.save_episode()
data_set.finalize()
print(f"wrote {data_set.num_frames} frames to {data_set.root}")
