"""A stream takes the arm only where its samples were. The plant is the arm's own dynamics."""

import numpy as np
import pytest
from support import arm

from arm_control import Target, make_controller

pytest.importorskip("mujoco")

from benchmarks.drives import target_at
from benchmarks.hard_plant import STARTS
from benchmarks.stress import outside

pytestmark = [
    pytest.mark.sweep,
    pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning"),
]
DT = 0.002
each_rig = pytest.mark.parametrize(
    "rig",
    [
        ("iiwa", "pd", "step", "effort"),
        ("franka", "osc", "smooth", "effort"),
        ("ur10", "pd", "smooth", "position"),
    ],
    ids="-".join,
)
each_period = pytest.mark.parametrize("period", [0.1, 0.02, 0.01])


class Rig:
    """Ideal torque drives, or position drives that lag by 30 ms."""

    def __init__(self, name, law, reference, interface, **options):
        self.robot, self._torque = arm(name), interface == "effort"
        self.controller = make_controller(
            law, self.robot, reference=reference, command_interface=interface, **options
        )
        self.q, self._dq = [np.array(STARTS[name], float)], np.zeros(self.robot.n)

    @property
    def pose(self):
        return self.robot.tip_pose(self.q[-1])

    @property
    def tips(self):
        return np.array([self.robot.tip_pose(q)[:3, 3] for q in self.q[::5]])

    def follow(self, targets, period):
        for target in targets:
            self.controller.set_target(target)
            for _ in range(round(period / DT)):
                q, dq = self.q[-1], self._dq
                command = self.controller.step(len(self.q) * DT, q, dq)
                if self._torque:
                    self._dq = dq + DT * self.robot.forward_dynamics(q, dq, command)
                else:
                    self._dq = (command - q) / 0.03
                self.q.append(q + DT * self._dq)


def overshoot(rig, offsets, period):
    """How far the joints get outside a stream of theirs, which then stands still."""
    samples = rig.q[0] + np.vstack([0 * offsets[0], offsets, offsets[[-1] * round(0.5 / period)]])
    rig.follow((Target(joints=sample) for sample in samples), period)
    return outside(np.array(rig.q), samples)


@each_rig
@each_period
def test_chunks_that_disagree_are_not_amplified(rig, period):
    rig, t = Rig(*rig), np.arange(0, 1.6, period)
    biases = np.random.default_rng(1).normal(0, 0.03, (16, rig.robot.n))
    offsets = 0.2 * np.sin(3 * t)[:, None] + biases[(t / 0.1 + 1e-6).astype(int)]
    assert overshoot(rig, offsets, period) < 0.05


@each_rig
@each_period
def test_a_stream_that_stops_dead_is_hardly_passed(rig, period):
    rig = Rig(*rig)
    offsets = np.outer(np.arange(0, 0.7, period), np.eye(rig.robot.n)[0])
    assert overshoot(rig, offsets, period) < 0.05


@each_rig
@each_period
def test_the_jitter_of_a_hovering_hand_is_not_amplified(rig, period):
    rig = Rig(*rig)
    start, jitter = target_at(rig.pose), np.random.default_rng(2).normal(0, 0.0015, (100, 3))
    points = start.position + jitter[: round(1 / period)]
    rig.follow((Target(point, start.orientation) for point in points), period)
    assert outside(rig.tips, [start.position, *points]) < 0.002


@each_rig
@each_period
def test_an_arm_that_is_sent_its_own_place_stops(rig, period):
    rig = Rig(*rig)

    def act(actions):
        rig.follow((Target(rig.pose[:3, 3] + [0, action, 0]) for action in actions), period)
        return rig.pose[:3, 3]

    start, moved = rig.pose[:3, 3], act([0.2 * max(period, 0.03)] * round(0.5 / period))
    stopped, later = act([0] * round(0.6 / period)), act([0] * round(0.3 / period))
    assert moved[1] - start[1] > 0.03 and np.linalg.norm(stopped - moved) < 0.03
    assert np.linalg.norm(later - stopped) < 1e-3


@pytest.mark.parametrize(
    ("name", "options"), [("iiwa", {"max_angular_speed": 0.5}), ("franka", {"max_speed": 0.25})]
)
@pytest.mark.parametrize("reference", ["step", "smooth"])
def test_a_tip_that_falls_behind_its_stream_keeps_to_its_line(name, options, reference):
    rig = Rig(name, "pd", reference, "effort", **options)
    start = target_at(rig.pose)
    way = start.position - rig.robot.link_pose(rig.q[0], rig.robot.joints[1].child)[:3, 3]
    way /= np.linalg.norm(way)
    shifts = 0.6 * np.sin(np.pi * np.minimum(np.arange(250) / 150, 1))
    rig.follow((Target(start.position + s * way, start.orientation) for s in shifts), 0.02)
    offsets = rig.tips - start.position
    assert (offsets @ way).max() > 0.1 and np.linalg.norm(offsets[-1]) < 1e-3
    assert np.linalg.norm(np.cross(offsets, way), axis=1).max() < 0.025
