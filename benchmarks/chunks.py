"""A policy's late and noisy chunks on MuJoCo, beside two usual ways of playing them; and jogs."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from arm_control import Target
from arm_control.control.reference.chunks import Chunk
from arm_control.control.reference.jogging import Jog
from benchmarks.servo_plant import EFFORT, HOBBY, INDUSTRIAL, MIT, VELOCITY, Servos
from benchmarks.servos import LATE, bench
from benchmarks.stress import outside
from benchmarks.tables import print_table

ACTIONS, DT, PERIOD, AGES, ERROR = 32, 0.02, 0.1, (0.05, 0.15), 0.02
"""A chunk's length and spacing, the time between chunks, their ages, and each one's error."""
SAGGING = HOBBY.but(delay=0.02, frequency=30.0)
"""Hobby servos that sag, and are about 100 ms late in all."""
CASES = {
    "SO-101, 100 ms late": ("so101", SAGGING),
    "SO-101, 180 ms late": ("so101", HOBBY),
    "SO-101, 30 Hz": ("so101", HOBBY.but(rate=30, delay=0.06)),
    "UR5, position, 125 Hz": ("ur5", LATE),
    "iiwa, position, 500 Hz": ("iiwa", INDUSTRIAL),
    "xArm7, velocity": ("xarm7", VELOCITY),
    "Z1, MIT": ("z1", MIT),
    "Panda, geared torque": ("franka", EFFORT),
}
WAYS = ("ours", "ensembling", "newest")
_SWING, _FREQUENCIES = 0.25, (0.2, 0.5)  # of each joint's clean signal, rad and Hz
_DECAY = 0.01  # of the weights from the oldest chunk to the newest, as Zhao and others have it
_SPEED = 0.05  # of a jog, m/s


class Policy:
    """Chunks of a clean signal that starts from rest, each with its own age and error."""

    def __init__(self, q: Any, seconds: float, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.q, self._rates = q, 2 * np.pi * rng.uniform(*_FREQUENCIES, len(q))
        self.sent = np.arange(0, seconds, PERIOD)
        self.starts = self.sent - rng.uniform(*AGES, len(self.sent))
        self.times = self.starts[:, None] + DT * np.arange(ACTIONS)
        errors = rng.normal(0, ERROR, (len(self.sent), 1, len(q)))
        self.chunks = self.clean(self.times) + errors

    def clean(self, t: Any) -> Any:
        """The joint positions that the policy means."""
        t = np.maximum(t, 0.0)[..., None]
        return self.q + _SWING * np.tanh(t) * np.sin(self._rates * t)

    def played(self, t: float, way: str) -> Any:
        """The action for now: the newest chunk's, or the weighted mean of all that have one."""
        come = np.flatnonzero(self.sent <= t + 1e-9)
        live = [k for k in come[:-1] if way == "ensembling" and self.times[k, -1] >= t]
        rows = [
            [np.interp(t, self.times[k], joint) for joint in self.chunks[k].T]
            for k in (*live, come[-1])
        ]
        return np.average(rows, axis=0, weights=np.exp(-_DECAY * np.arange(len(rows))))


def _rig(name: str, servos: Servos, law: str = "pd") -> Any:
    """A plant that has come to rest under its controller, with the settings for hardware."""
    plant, controller = bench(name, servos, law, adapt=True, reference="smooth")
    plant.run(controller, 3)
    return plant, controller


def follow(name: str, servos: Servos, way: str, seed: int = 0, seconds: float = 8.0) -> Any:
    """The RMS error, the most outside the actions' range, the last error, and RMS acceleration.

    Position drives get the peers' actions directly. Others get them as a stream of our targets.
    """
    plant, controller = _rig(name, servos)
    policy, began, dt = Policy(plant.q, seconds, seed), plant.t, controller.dt
    waiting = list(range(len(policy.sent)))

    def send(t: float) -> None:
        if way != "ours":
            controller.set_target(Target(joints=policy.played(t, way)))
        elif waiting and t >= policy.sent[k := waiting[0]] - 1e-9:
            controller.set_target(Chunk(policy.chunks[k], DT, began + policy.starts[k]))
            del waiting[0]

    if way != "ours" and servos.interface == "position":
        direct = SimpleNamespace(
            dt=dt, status=None, step=lambda t, *_: policy.played(t - began, way)
        )
        q = plant.run(direct, seconds + 2.5).q
    else:
        q = plant.run(controller, seconds + 2.5, send).q
    t = dt * np.arange(1, len(q) + 1)
    rms = np.sqrt(np.mean((q - policy.clean(t))[t <= seconds] ** 2))
    beyond = max(outside(q, np.vstack([policy.q, *policy.chunks])), 0.0)
    stride = max(round(DT / dt), 1)
    bends = np.diff(q[t <= seconds][::stride], 2, axis=0) / (stride * dt) ** 2
    return rms, beyond, np.abs(q[-1] - policy.chunks[-1, -1]).max(), np.sqrt(np.mean(bends**2))


def jog(name: str, servos: Servos, direction: Any, distance: float = 0.06) -> Any:
    """How far a jog at 10 Hz goes along a unit vector; and aside, at the end and at most."""
    plant, controller = _rig(name, servos)
    start, sends = plant.tip, list(np.arange(0, distance / _SPEED - 0.2 + 1e-9, PERIOD))

    def send(t: float) -> None:
        if sends and t >= sends[0] - 1e-9:
            controller.set_target(Jog(_SPEED * np.array(direction)))
            del sends[0]

    moved = plant.run(controller, distance / _SPEED + 1.5, send).tip - start
    along = moved @ direction
    aside = np.linalg.norm(moved - np.outer(along, direction), axis=1)
    return along[-1], aside[-1], aside.max()


def _following(seeds: int) -> Iterator[list[str]]:
    for label, case in CASES.items():
        runs = [np.max([follow(*case, way, seed) for seed in range(seeds)], 0) for way in WAYS]
        yield [label, *(f"{a:.4f}, {b:.4f}, {c:.4f}; {d:.1f}" for a, b, c, d in runs)]


def _jogging() -> Iterator[list[str]]:
    for label, case in CASES.items():
        along, *aside = 1e3 * np.array([jog(*case, way) for way in (*np.eye(3), *-np.eye(3))]).T
        yield [
            label,
            f"{along.min():.1f} to {along.max():.1f} mm",
            *(f"{x.max():.2f} mm" for x in aside),
        ]


def main(seeds: str = "3") -> None:
    """Print both tables. ``chunks=N`` gives the worst of N seeds."""
    title = "Chunks: RMS error, most outside the actions, last error, rad; RMS acceleration, rad/s²"
    header = ["Drives", "Ours", "Temporal ensembling", "The newest chunk"]
    print_table(title, header, _following(int(seeds)))
    print_table(
        "A jog of 60 mm, along each axis both ways",
        ["Drives", "Goes", "Ends aside", "Most aside"],
        _jogging(),
    )
