"""The arms that benchmarks and tests run on: ours, and three from pip packages."""

import sysconfig
import warnings
from functools import cache
from pathlib import Path

import pybullet_data

from arm_control import ArmControlWarning, Robot, load_robot
from arm_control.model.reading.sources import find_robot

PYBULLET = Path(pybullet_data.getDataPath())
EXAMPLES = Path(sysconfig.get_path("purelib"), "cmeel.prefix/share/example-robot-data/robots")
BUILT_IN = ("two_link", "three_link", "rpp")
VENDOR = {
    "ur5": (EXAMPLES / "ur_description/urdf/ur5_robot.urdf", "tool0"),
    "panda": (PYBULLET / "franka_panda/panda.urdf", "panda_hand"),
    "iiwa": (PYBULLET / "kuka_iiwa/model.urdf", "lbr_iiwa_link_7"),
}
ARMS = (*BUILT_IN, *VENDOR)


def source(name: str) -> tuple[Path, str]:
    """An arm's URDF file and tip."""
    return VENDOR.get(name) or (find_robot(name), "tool0")


@cache
def arm(name: str) -> Robot:
    """Load an arm by its short name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        return load_robot(*source(name))
