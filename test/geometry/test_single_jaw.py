"""With no ``tip`` given, a single jaw is the gripper, and a last joint of the arm is not."""

import numpy as np
import pytest
from support import arm

from arm_control import load_robot
from arm_control.model.calibration.file import Calibration
from benchmarks.arms import EXAMPLES

SO100 = EXAMPLES / "so_arm_description/urdf/so100.urdf"
X, Y, Z = "1 0 0", "0 1 0", "0 0 1"


def part(name, parent, kind, xyz, axis, limits, size, centre):
    return f"""<link name="{name}"><inertial><mass value=".2"/>
        <inertia ixx=".001" iyy=".001" izz=".001" ixy="0" ixz="0" iyz="0"/></inertial>
        <collision><origin xyz="{centre}"/><geometry><box size="{size}"/></geometry></collision>
        </link><joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/>
        <origin xyz="{xyz}"/><axis xyz="{axis}"/>
        <limit lower="{limits[0]}" upper="{limits[1]}" effort="50" velocity="1"/></joint>"""


def rod(name, parent, kind, xyz, axis, limits, length):
    """A link 10 mm thick that points along x."""
    return part(name, parent, kind, xyz, axis, limits, f"{length} .02 .01", f"{length / 2} 0 0")


ARM = rod("upper", "base", "revolute", "0 0 .3", Z, (-3, 3), 0.3)
ARM += rod("fore", "upper", "revolute", ".3 0 0", Z, (-2, 2), 0.2)
PALM = part("palm", "fore", "revolute", ".2 0 0", X, (-3, 3), ".04 .04 .1", ".02 0 0")
THUMB = rod("thumb", "palm", "fixed", ".04 0 0", X, (0, 0), 0.08)
# This forearm rolls about a joint at its far end, as those of many industrial arms do.
ROLLING = part("roll", "fore", "revolute", ".4 0 0", X, (-3, 3), ".2 .02 .01", "-.1 0 0")
ENDS = {
    "a jaw": (PALM + THUMB + rod("end", "palm", "revolute", ".04 0 .01", Y, (-1, 0), 0.08), "palm"),
    "a vice": (
        PALM + THUMB + rod("end", "palm", "prismatic", ".04 0 .01", Z, (0, 0.04), 0.08),
        "palm",
    ),
    "a wrist": (PALM + rod("end", "palm", "revolute", ".04 0 0", Y, (-1.5, 1.5), 0.08), "end"),
    "a link that folds back": (rod("end", "fore", "revolute", ".2 0 0", Y, (0, 3), 0.1), "end"),
    "one that folds on a rolling forearm": (
        ROLLING + rod("end", "roll", "revolute", "0 0 0", Y, (0, 3), 0.1),
        "end",
    ),
    "a quill": (
        part("end", "fore", "prismatic", ".18 0 0", Z, (-0.1, 0), ".02 .02 .1", "0 0 -.055"),
        "end",
    ),
    "a plate on a lift": (
        part("end", "fore", "prismatic", ".18 0 0", Z, (-0.2, 0), ".04 .04 .005", "0 0 -.01"),
        "end",
    ),
}


@pytest.mark.parametrize("name", ENDS)
def test_only_a_jaw_that_closes_on_a_finger_is_left_out_of_the_arm(name, tmp_path):
    links, tip = ENDS[name]
    path = tmp_path / "arm.urdf"
    path.write_text(f'<robot name="arm"><link name="base"/>{ARM}{links}</robot>')
    assert load_robot(path).tip == tip


@pytest.mark.parametrize(
    ("path", "tip", "jaw"),
    [
        (SO100, "gripper", "gripper"),
        (EXAMPLES / "z1_description/urdf/z1.urdf", "gripperStator", "jointGripper"),
    ],
)
def test_a_public_arm_with_one_jaw_has_its_gripper(path, tip, jaw):
    arm("so101")
    robot = load_robot(path)
    assert (robot.tip, robot.shapes.gripper.joints) == (tip, [jaw])


def test_a_calibration_that_has_the_jaw_as_a_joint_gives_the_same_dynamics(tmp_path):
    arm("so101")
    longer = load_robot(SO100, "jaw")
    bodies = longer.bodies.copy()
    bodies["mass"][:-1] *= np.linspace(1.1, 3, longer.n)
    bodies["damping"][:-1] = np.linspace(0.1, 0.6, longer.n)
    Calibration.of(longer, bodies).save(file := tmp_path / "calibration.yaml")
    longer, robot = (load_robot(SO100, tip, calibration=file) for tip in ("jaw", None))
    motion = np.random.default_rng(0).uniform(-1, 1, (3, robot.n))
    expected = longer.inverse_dynamics(*np.pad(motion, [(0, 0), (0, 1)]))[:-1]
    assert robot.inverse_dynamics(*motion) == pytest.approx(expected, abs=1e-6)
