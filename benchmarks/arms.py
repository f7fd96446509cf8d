"""The arms that benchmarks and tests run on: ours, and some from pip packages."""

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
MORE = {
    "franka": (EXAMPLES / "panda_description/urdf/panda.urdf", "panda_hand"),
    "panda_gripping": (PYBULLET / "franka_panda/panda.urdf", "panda_grasptarget"),
    "xarm6_gripping": (PYBULLET / "xarm/xarm6_with_gripper.urdf", "xarm_gripper_base_link"),
    "so101": (EXAMPLES / "so_arm_description/urdf/so101.urdf", "gripper_frame_link"),
    "xarm7": (EXAMPLES / "xarm_description/urdf/xarm7.urdf", "link_eef"),
    "z1": (EXAMPLES / "z1_description/urdf/z1.urdf", "link06"),
    "ur10": (EXAMPLES / "ur_description/urdf/ur10_robot.urdf", "tool0"),
    "ur3": (EXAMPLES / "ur_description/urdf/ur3_robot.urdf", "tool0"),
    "kinova": (EXAMPLES / "kinova_description/robots/kinova.urdf", "j2s6s200_end_effector"),
    "bravo7": (EXAMPLES / "bravo7_description/urdf/bravo7_no_ee.urdf", "contact_point"),
}
"""franka is example-robot-data's Panda, which has the measured inertias that PyBullet's lacks."""


def source(name: str) -> tuple[Path, str]:
    """An arm's URDF file and tip."""
    return VENDOR.get(name) or MORE.get(name) or (find_robot(name), "tool0")


@cache
def arm(name: str) -> Robot:
    """Load an arm by its short name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        return load_robot(*source(name))
