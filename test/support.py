"""Robots for tests, and Pinocchio as an oracle."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from arm_control import Box, Scene, load_robot
from benchmarks import arms

ROOT = Path(__file__).parents[1]
STANCES = {
    "franka": [0, -0.2, 0, -2.0, 0, 1.8, 0.8],
    "ur5": [0, -1.2, 1.4, -1.7, -1.5, 0],
    "xarm7": [0, 0.1, 0, 1.3, 0, 1.2, 0],
}


def arm(name):
    if not arms.source(name)[0].exists():
        pytest.skip("needs example-robot-data")
    return arms.arm(name)


def text_of(name):
    return arms.source(name)[0].read_text()


def from_text(folder, text, tip=None, name="arm.urdf"):
    (folder / name).write_text(text, encoding="utf-8")
    return load_robot(folder / name, tip)


def scaled(folder, name, factor):
    """A built-in arm with its masses, inertias and effort limits multiplied."""
    pattern = r'\b(mass value|i[xyz]{2}|effort)="([^"]+)"'
    text = re.sub(pattern, lambda m: f'{m[1]}="{float(m[2]) * factor}"', text_of(name))
    return from_text(folder, text)


def random_chain(seed):
    """A URDF with every kind of joint, skew axes and inertial frames, and a side branch."""
    rng = np.random.default_rng(seed)

    def numbers(size):
        return " ".join(map(str, rng.uniform(-size, size, 3)))

    def link(name):
        a, b, c = rng.uniform(0.01, 0.05, 3)
        return f"""<link name="{name}"><inertial><origin xyz="{numbers(0.1)}" rpy="{numbers(3)}"/>
            <mass value="{rng.uniform(0.3, 3)}"/><inertia ixx="{a + b}" iyy="{b + c}" izz="{a + c}"
            ixy="0.002" ixz="-0.001" iyz="0.003"/></inertial></link>"""

    def joint(name, kind, parent, child, low=-2.5):
        return f"""<joint name="{name}" type="{kind}"><parent link="{parent}"/>
            <child link="{child}"/><origin xyz="{numbers(0.3)}" rpy="{numbers(3)}"/>
            <axis xyz="{numbers(1)}"/><limit lower="{low}" upper="2.5" effort="900" velocity="9"/>
            <dynamics damping="{rng.uniform(0, 0.3)}"/></joint>"""

    kinds = ["revolute", *rng.choice(["revolute", "continuous", "prismatic", "fixed"], seed % 8)]
    names = [*(f"l{i}" for i in range(len(kinds))), "tool0"]
    parts = [*map(link, names), link("side"), joint("held", "revolute", names[1], "side", low=0.4)]
    parts += [joint(f"j{i}", kind, names[i], names[i + 1]) for i, kind in enumerate(kinds)]
    return f'<robot name="random">{"".join(parts)}</robot>'


def random_state(robot, seed=0):
    rng = np.random.default_rng(seed)
    middle = (robot.survey.low + robot.survey.high) / 2
    q = middle + 0.9 * (rng.uniform(robot.survey.low, robot.survey.high) - middle)
    return q, rng.normal(size=robot.n), rng.normal(size=robot.n)


def point_near_home(robot, turn=0.4):
    return robot.tip_pose(np.minimum(robot.home + turn, robot.upper - 0.05))[:3, 3]


def errors(run, point):
    return np.linalg.norm(run.tip - point, axis=1)


def command(*words, **options):
    return subprocess.run(
        [sys.executable, "-m", "arm_control", *map(str, words)],
        capture_output=True,
        text=True,
        timeout=120,
        **options,
    )


class Oracle:
    """Pinocchio's model of the whole URDF, seen through the joints of our chain."""

    def __init__(self, robot, text):
        self.pin = pytest.importorskip("pinocchio")
        self.model = self.pin.buildModelFromXML(text.replace('"continuous"', '"revolute"'))
        self.data = self.model.createData()
        self.chain = [self.model.getJointId(name) - 1 for name in robot.joint_names]
        self.held = np.clip(0, self.model.lowerPositionLimit, self.model.upperPositionLimit)
        self.damping = self.model.damping[self.chain]

    def _full(self, q, *rates):
        full = np.array([self.held, *(0 * self.held for _ in rates)])
        full[:, self.chain] = [q, *rates]
        return (self.model, self.data, *full)

    def pose(self, q, link):
        self.pin.framesForwardKinematics(*self._full(q))
        return self.data.oMf[self.model.getFrameId(link, self.pin.BODY)].homogeneous

    def jacobian(self, q, link):
        frame, axes = self.model.getFrameId(link, self.pin.BODY), self.pin.LOCAL_WORLD_ALIGNED
        J = self.pin.computeFrameJacobian(*self._full(q), frame, axes)
        return J.reshape(6, -1)[:, self.chain]

    def mass_matrix(self, q):
        return self.pin.crba(*self._full(q))[np.ix_(self.chain, self.chain)]

    def inverse_dynamics(self, q, dq, ddq):
        return self.pin.rnea(*self._full(q, dq, ddq))[self.chain] + self.damping * dq

    def forward_dynamics(self, q, dq, u):
        return np.linalg.solve(self.mass_matrix(q), u - self.inverse_dynamics(q, dq, 0 * q))

    def derivatives(self, q, dq, ddq):
        by_q, by_dq, _ = self.pin.computeRNEADerivatives(*self._full(q, dq, ddq))
        block = np.ix_(self.chain, self.chain)
        return np.hstack([by_q[block], by_dq[block] + np.diag(self.damping)])


def documented(heading):
    """The rows of the table under a heading of docs/interface.md."""
    page = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    return [line[2:-2].split(" | ") for line in section.splitlines() if line.startswith("| `")]


def judge_of(name):
    pytest.importorskip("coal")
    from benchmarks.judge import Judge

    return Judge(arm(name), arms.source(name)[0])


def blocked_way(name):
    """A start, a goal a turn of the base away, and a post that stands between them."""
    robot = arm(name)
    middle = np.array(STANCES[name], float)
    turn = 0.9 * np.eye(robot.n)[0]
    post = Box([0.08, 0.08, 0.3], robot.tip_pose(middle)[:3, 3], name="post")
    return middle - turn, middle + turn, Scene([post], floor=-0.01)
