"""A hand's recorded poses, sent as a stream, beside mink under the same limits.

``streams=FILE`` takes a CSV of time, position and quaternion at 100 Hz.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import ruckig
from scipy.spatial.transform import Rotation

from arm_control import Target
from benchmarks.arms import arm
from benchmarks.hard_plant import STARTS
from benchmarks.mujoco_plant import model_of
from benchmarks.smooth import DT, Reference, shares
from benchmarks.tables import print_table

ARMS = ("franka", "iiwa", "xarm7", "ur10", "ur5", "z1")
_SPAN, _TURN = 0.2, 0.5  # of the arm's size, and rad: how far the stream may stray from its start


class Hand:
    """Poses that begin where an arm's tip is, and stay near it."""

    def __init__(self, name: str, rows: Any) -> None:
        self.robot, self.t = arm(name), rows[:, 0] - rows[0, 0]
        start, shifts = self.robot.tip_pose(STARTS[name]), rows[:, 1:4] - rows[0, 1:4]
        scale = _SPAN * self.robot.survey.size / np.linalg.norm(shifts, axis=1).max()
        turns = (
            Rotation.from_quat(rows[:, 4:]) * Rotation.from_quat(rows[0, 4:]).inv()
        ).as_rotvec()
        turns *= min(_TURN / np.linalg.norm(turns, axis=1).max(), 1)
        self.positions = start[:3, 3] + min(scale, 1) * shifts
        self.turns = (Rotation.from_rotvec(turns) * Rotation.from_matrix(start[:3, :3])).as_quat()

    def sent(self, rate: float, seed: int = 0) -> list[tuple[int, Target]]:
        """The step at which each sample comes. They are up to 4 ms late, and 2% are lost."""
        rng = np.random.default_rng(seed)
        rows = np.unique(np.searchsorted(self.t, np.arange(0, self.t[-1], 1 / rate) - 1e-3))
        rows = rows[rng.random(len(rows)) > 0.02]
        steps = np.round(self.t[rows] / DT).astype(int) + rng.integers(3, size=len(rows))
        return [
            (s, Target(self.positions[k], self.turns[k])) for s, k in zip(steps, rows, strict=True)
        ]

    def judge(self, q: Any, first: int) -> tuple[float, float]:
        """The delay at which the tip fits the hand best, and its RMS error with none."""
        tips = np.array([self.robot.tip_pose(row)[:3, 3] for row in q[::5]])
        t = DT * (first + 1 + np.arange(len(q))[::5])

        def error(lag: float) -> float:
            hand = np.array([np.interp(t - lag, self.t, axis) for axis in self.positions.T]).T
            return np.sqrt(np.mean(np.sum((tips - hand) ** 2, axis=1)))

        return min(np.arange(-0.02, 0.4, 0.002), key=error), error(0.0)


def ours(reference: Reference, samples: list[tuple[int, Target]]) -> Any:
    """The setpoints, from the first sample to the last."""
    ends = pairwise(samples)
    return np.vstack([reference.run(b - a, target) for (a, target), (b, _) in ends if b > a])


def with_mink(name: str, limits: Any, samples: list[tuple[int, Target]]) -> tuple[Any, Any]:
    """mink's positions, which keep to the speed limits alone, and Ruckig's that follow them."""
    import mink

    robot = arm(name)
    model = model_of(name, robot.joint_names, 0.0)
    state, task = mink.Configuration(model), mink.FrameTask("payload", "body", 1.0, 0.3)
    state.update(np.array(STARTS[name], float))
    offset = np.linalg.solve(
        robot.tip_pose(state.q), state.get_transform_frame_to_world("payload", "body").as_matrix()
    )
    bounds = [mink.VelocityLimit(model, dict(zip(robot.joint_names, limits.speed, strict=True)))]
    bounds.append(mink.ConfigurationLimit(model))
    given, out = ruckig.InputParameter(robot.n), ruckig.OutputParameter(robot.n)
    given.max_velocity, given.max_acceleration, given.max_jerk = (x.tolist() for x in limits[2:5])
    given.current_position, given.synchronization = state.q.tolist(), ruckig.Synchronization.No
    smoother, rows = ruckig.Ruckig(robot.n, DT), []
    for (a, target), (b, _) in pairwise(samples):
        pose = mink.SE3(np.r_[np.roll(target.orientation, 1), target.position]).as_matrix()
        task.set_target(mink.SE3.from_matrix(pose @ offset))
        for _ in range(b - a):
            state.integrate_inplace(
                mink.solve_ik(state, [task], DT, "daqp", 1e-6, limits=bounds), DT
            )
            given.target_position = state.q.tolist()
            smoother.update(given, out)
            out.pass_to_input(given)
            rows.append((state.q, out.new_position))
    return tuple(np.array(rows).transpose(1, 0, 2))


def outlier(name: str, hand: Hand, rate: float) -> float:
    """How far two frames that are 30 cm out move the tip from its course: the worst of five."""
    samples, moved = hand.sent(rate)[: int(6 * rate)], []
    clean = ours(Reference(hand.robot, STARTS[name], tip=True), samples)
    for k, way in enumerate(np.vstack([np.eye(3), -np.eye(3)[:2]]), 1):
        wrong, at = list(samples), int(k * rate)
        wrong[at : at + 2] = [
            (step, Target(target.position + 0.3 * way, target.orientation))
            for step, target in samples[at : at + 2]
        ]
        q = ours(Reference(hand.robot, STARTS[name], tip=True), wrong)
        tips = (np.array([hand.robot.tip_pose(row)[:3, 3] for row in x[::5]]) for x in (q, clean))
        moved.append(np.linalg.norm(next(tips) - next(tips), axis=1).max())
    return max(moved)


def _rows(rows: Any) -> Iterator[list[str]]:
    for rate in (10, 30, 100):
        found = []
        for name in ARMS:
            hand, reference = Hand(name, rows), Reference(arm(name), STARTS[name], tip=True)
            samples, limits = hand.sent(rate), reference.limits
            q, peer = ours(reference, samples), with_mink(name, limits, samples)
            figures = [x for each in (q, *peer[::-1]) for x in hand.judge(each, samples[0][0])]
            found.append([*figures, outlier(name, hand, rate), shares(q, limits).max()])
        low, high = 1e3 * np.min(found, axis=0), 1e3 * np.max(found, axis=0)
        spans = [
            f"{a:.0f}–{b:.0f}" if k % 2 == 0 else f"{a:.1f}–{b:.1f}"
            for k, (a, b) in enumerate(zip(low, high, strict=True))
        ]
        cells = [f"{spans[k]} ms, {spans[k + 1]} mm" for k in (0, 2, 4)]
        yield [f"{rate} Hz", *cells, f"{high[6]:.1f} mm", f"{high[7] / 1e3:.2%}"]


def main(file: str = "") -> None:
    """Print the table."""
    if not file:
        return print("\nstreams is skipped: give it the poses, as streams=FILE")
    header = ["Rate", "Ours", "mink, then Ruckig", "mink alone", "An outlier", "Of the limits"]
    print_table("Streams: lag, and error", header, _rows(np.loadtxt(file, delimiter=",")))
