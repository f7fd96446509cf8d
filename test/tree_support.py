"""Robots with several tips, and Pinocchio's view of them."""

import functools
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

from arm_control import load_robot
from benchmarks.arms import EXAMPLES

BAXTER = EXAMPLES / "baxter_description/urdf/baxter.urdf"
BAXTER_TIPS = {"left": "left_gripper", "right": "right_gripper"}


@functools.cache
def baxter():
    if not BAXTER.exists():
        pytest.skip("needs example-robot-data")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load_robot(BAXTER, BAXTER_TIPS)


def random_tree(seed, mimics=True):
    """A URDF that forks at random, with every kind of joint and with shapes; and some tips."""
    rng = np.random.default_rng(seed)

    def numbers(size):
        return " ".join(map(str, rng.uniform(-size, size, 3)))

    def link(name):
        a, b, c = rng.uniform(0.01, 0.05, 3)
        shape = rng.choice(
            ['box size=".05 .08 .2"', 'sphere radius=".05"', 'cylinder radius=".03" length=".2"']
        )
        return f"""<link name="{name}"><inertial><origin xyz="{numbers(0.1)}" rpy="{numbers(3)}"/>
            <mass value="{rng.uniform(0.3, 3)}"/><inertia ixx="{a + b}" iyy="{b + c}" izz="{a + c}"
            ixy="0.002" ixz="-0.001" iyz="0.003"/></inertial><collision>
            <origin xyz="{numbers(0.1)}" rpy="{numbers(3)}"/><geometry><{shape}/></geometry>
            </collision></link>"""

    count = int(rng.integers(7, 16))
    parts = [link(f"l{i}") for i in range(count + 1)]
    parents = [i if rng.random() < 0.6 else int(rng.integers(i + 1)) for i in range(count)]
    parents[-1] = parents[-2]
    leaves = [i for i in range(1, count + 1) if i not in parents]
    tips = rng.permutation(leaves)[: max(2, len(leaves) - 1)]
    leaders = []
    for i, parent in enumerate(parents):
        kind = rng.choice(["revolute", "revolute", "continuous", "prismatic", "fixed"])
        if kind == "fixed" and not parent:
            kind = "revolute"
        most = 0.3 if kind == "prismatic" else 2.5
        mimic = ""
        if mimics and leaders and kind == "revolute" and rng.random() < 0.4:
            mimic = f'<mimic joint="{rng.choice(leaders)}" multiplier="-0.7" offset="0.1"/>'
        elif kind != "fixed" and _carries(parents, i + 1, tips):
            leaders.append(f"j{i}")
        if mimic and not _carries(parents, i + 1, tips):
            mimic = ""
        parts.append(
            f"""<joint name="j{i}" type="{kind}"><parent link="l{parent}"/><child link="l{i + 1}"/>
            <origin xyz="{numbers(0.3)}" rpy="{numbers(3)}"/><axis xyz="{numbers(1)}"/>{mimic}
            <limit lower="{-most}" upper="{most}" effort="900" velocity="9"/>
            <dynamics damping="{rng.uniform(0, 0.3)}"/></joint>"""
        )
    text = f'<robot name="tree">{"".join(rng.permutation(parts))}</robot>'
    return text, {f"arm{k}": f"l{leaf}" for k, leaf in enumerate(tips)}


def _carries(parents, link, tips):
    return link in tips or any(
        _carries(parents, i + 1, tips) for i, parent in enumerate(parents) if parent == link
    )


def two_arms(waist="revolute", joints=6):
    """A URDF of two arms of capsule-like links, side by side on one torso. Its tips are hands."""
    inertial = """<inertial><mass value="1"/>
        <inertia ixx=".01" iyy=".01" izz=".01" ixy="0" ixz="0" iyz="0"/></inertial>"""

    def limb(name, parent, xyz, axis, length, kind="revolute"):
        return f"""<link name="{name}">{inertial}<collision><origin xyz="0 0 {length / 2}"/>
            <geometry><cylinder radius=".03" length="{length - 0.07}"/></geometry></collision>
            </link><joint name="{name}" type="{kind}"><parent link="{parent}"/>
            <child link="{name}"/><origin xyz="{xyz}"/><axis xyz="{axis}"/>
            <limit lower="-2.9" upper="2.9" effort="200" velocity="2"/></joint>"""

    parts = ['<link name="base"/>', limb("waist", "base", "0 0 0", "0 0 1", 0.3, waist)]
    axes = ["0 0 1", "0 1 0", "0 1 0", "0 0 1", "0 1 0", "0 0 1"][:joints]
    for side, y in (("left", 0.25), ("right", -0.25)):
        parent, xyz = "waist", f"0 {y} 0.3"
        for k, (axis, length) in enumerate(
            zip(axes, [0.1, 0.35, 0.15, 0.15, 0.1, 0.1], strict=False)
        ):
            parts.append(limb(f"{side}{k}", parent, xyz, axis, length))
            parent, xyz = f"{side}{k}", f"0 0 {length}"
        parts.append(
            f"""<link name="{side}_hand"/><joint name="{side}_hand" type="fixed">
            <parent link="{parent}"/><child link="{side}_hand"/><origin xyz="{xyz}"/></joint>"""
        )
    return f'<robot name="two_arms">{"".join(parts)}</robot>'


class TreeOracle:
    """Pinocchio's model with every joint free, and the URDF's mimic tags applied by a matrix."""

    def __init__(self, joint_names, text):
        self.pin = pin = pytest.importorskip("pinocchio")
        self.model = model = pin.buildModelFromXML(text.replace('"continuous"', '"revolute"'))
        self.data = model.createData()
        self._shift = np.clip(0, model.lowerPositionLimit, model.upperPositionLimit)
        self._coupling = np.zeros((model.nq, len(joint_names)))
        for joint in ElementTree.fromstring(text).iterfind("joint"):
            if joint.get("type") == "fixed":
                continue
            row = model.getJointId(joint.get("name")) - 1
            tag = joint.find("mimic")
            leader = joint.get("name") if tag is None else tag.get("joint")
            if leader in joint_names:
                given = {} if tag is None else tag.attrib
                self._coupling[row, joint_names.index(leader)] = float(given.get("multiplier", 1))
                self._shift[row] = float(given.get("offset", 0))

    def _at(self, q, *rates):
        full = self._shift + self._coupling @ q
        return self.model, self.data, full, *(self._coupling @ rate for rate in rates)

    def pose(self, q, link):
        self.pin.framesForwardKinematics(*self._at(q))
        return self.data.oMf[self.model.getFrameId(link, self.pin.BODY)].homogeneous

    def jacobian(self, q, link):
        frame, axes = self.model.getFrameId(link, self.pin.BODY), self.pin.LOCAL_WORLD_ALIGNED
        return self.pin.computeFrameJacobian(*self._at(q), frame, axes) @ self._coupling

    def mass_matrix(self, q):
        return self._coupling.T @ self.pin.crba(*self._at(q)) @ self._coupling

    def inverse_dynamics(self, q, dq, ddq, damped=True):
        damping = damped * self.model.damping * (self._coupling @ dq)
        return self._coupling.T @ (self.pin.rnea(*self._at(q, dq, ddq)) + damping)
