"""What the tests on the harder plant share."""

from functools import lru_cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import arm

pytest.importorskip("mujoco")

from arm_control import Target, make_controller
from benchmarks.hard_plant import IDEAL, HardArm

each_arm = pytest.mark.parametrize("name", ["ur10", "ur3", "kinova"])
DOWN = np.array([0, 0, -1.0])


def bench(name, law, gearing=IDEAL, calibrated=False, start=None, **options):
    arm(name)
    plant = HardArm(name, gearing, start=start)
    robot = plant.calibrated() if calibrated else plant.robot
    return plant, make_controller(law, robot, **options), robot.tip_pose(plant.q)


def aim(pose, shift=(0, 0, 0), turn=(0, 0, 0), **more):
    """The pose, moved in root axes and turned in its own."""
    return Target(pose[:3, 3] + shift, _turned(tuple(pose[:3, :3].flat), tuple(turn)), **more)


@lru_cache(8)  # Streams call `aim` at each step, and SciPy takes longer than the step itself.
def _turned(matrix, turn):
    return (Rotation.from_matrix(np.reshape(matrix, (3, 3))) * Rotation.from_rotvec(turn)).as_quat()


def degrees_off(plant, target):
    actual = Rotation.from_matrix(plant.robot.tip_pose(plant.q)[:3, :3])
    return np.degrees((actual.inv() * Rotation.from_quat(target.orientation.copy())).magnitude())


def strayed(run, place):
    return np.linalg.norm(run.tip - place, axis=1).max()
