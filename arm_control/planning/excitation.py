"""A motion that shows an arm's dynamics, within its limits."""

from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.calibration.parameters import Parameters
from arm_control.model.calibration.samples import Samples
from arm_control.model.robot import Robot

DURATION = 30.0
_RISE, _FALL = 0.3, 0.1  # of the duration
_HARMONICS = np.array([1, 2, 3, 5, 8, 13]) * 0.45  # rad/s
_SWING, _SPEED, _ACCELERATION = 0.8, 1.2, 6.0  # the most, in rad, rad/s and rad/s²
_CANDIDATES = 16


class Motion(NamedTuple):
    """A row for each time."""

    t: Array
    q: Array
    dq: Array
    ddq: Array


def exciting_motion(
    robot: Robot, start: Array, duration: float = DURATION, scene: Scene | None = None
) -> Motion:
    """Sums of sines about ``start``, which swell slowly from rest, and die away to it again.

    Of a few seeded ones within half the speed limits and 70% of the effort limits, it is the one
    that would leave the least doubt about the parameters. It keeps clear of the arm itself, and
    of the scene, or without one of the table that the arm may stand on.
    """
    rng, parameters = np.random.default_rng(0), Parameters(robot)
    t, best, most = np.linspace(0, duration, round(duration / 0.04) + 1), None, -np.inf
    crowding = robot.shapes.home_penalty(scene) if robot.has_shapes or scene else lambda _: 0.0
    if crowding(start) >= 1 and not scene:  # There is no such table.
        crowding = robot.shapes.home_penalty(Scene(floor=-100))
    allowed = max(crowding(start) + 0.02, 0.4)
    for attempt in range(8 * _CANDIDATES):
        if best and attempt % _CANDIDATES == 0:
            break
        motion = _candidate(robot, start, t, rng, 0.7 ** (attempt // _CANDIDATES))
        if any(crowding(q) > allowed for q in motion.q):
            continue
        few = Motion(*(part[::3] for part in motion))
        Y = parameters.regressor(Samples(*few, np.sign(few.dq), few.q, 0 * few.q))
        if (
            np.abs(Y @ parameters.given)
            > np.maximum(0.7 * robot.effort_limit, 1.1 * np.abs(robot.gravity(start)))
        ).any():
            continue
        rows = (Y * parameters.spread / (0.01 * robot.strength[:, None])).reshape(-1, Y.shape[2])
        knowledge = np.linalg.slogdet(np.eye(Y.shape[2]) + rows.T @ rows)[1]
        if knowledge > most:
            best, most = motion, knowledge
    if best is None:
        raise ArmControlError("the arm has no room or strength to move here; start it elsewhere")
    return best


def _candidate(
    robot: Robot, start: Array, t: Array, rng: np.random.Generator, size: float
) -> Motion:
    units, shape = robot.survey.units, (len(_HARMONICS), robot.n)
    rates = _HARMONICS[:, None] * rng.uniform(0.85, 1.15, shape)
    waves = (np.sin(t[:, None, None] * rates + rng.uniform(0, 7, shape)) / rates).sum(axis=1)
    margin = np.minimum(0.15 * units, (robot.upper - robot.lower) / 6)
    low, high = robot.lower + margin, robot.upper - margin
    bounds = [
        np.minimum(size * _SWING * units, (high - low) / 2),
        np.minimum(_SPEED * units, 0.45 * robot.speed_limit),
        _ACCELERATION * units,
    ]
    peaks = [np.abs(x).max(axis=0) for x in _with_rates(t, waves)]
    waves *= np.min(np.divide(bounds, peaks), axis=0)
    reach = np.abs(waves).max(axis=0)
    aside = rng.choice([-1, 1], robot.n) * reach if size < 1 else 0  # away from what is near
    centre = np.clip(start + aside, low + reach, np.maximum(high - reach, low + reach))
    s = np.clip(np.minimum(t / t[-1] / _RISE, (1 - t / t[-1]) / _FALL), 0, 1)[:, None]
    q, dq, ddq = _with_rates(t, start + s**3 * (10 - 15 * s + 6 * s**2) * (centre + waves - start))
    dq[[0, -1]] = ddq[[0, -1]] = 0.0
    return Motion(t, q, np.clip(dq, -robot.speed_limit, robot.speed_limit), ddq)


def _with_rates(t: Array, q: Array) -> tuple[Array, Array, Array]:
    dq = np.gradient(q, t, axis=0)
    return q, dq, np.gradient(dq, t, axis=0)
