"""This module designs an excitation trajectory, from which an arm's dynamics can be identified."""

from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.calibration.parameters import Parameters
from arm_control.model.calibration.samples import Samples
from arm_control.model.robot import Robot

DURATION = 30.0  # The motion lasts this long by default, in s.
_RISE = 0.3  # The motion swells over this share of its duration.
_FALL = 0.1  # The motion dies away over this share of its duration.
_HARMONICS = np.array([1, 2, 3, 5, 8, 13]) * 0.45  # These frequencies are in rad/s.
_SWING = 0.8  # The sines have at most this amplitude, in rad.
_SPEED = 1.2  # The sines have at most this speed, in rad/s.
_ACCELERATION = 6.0  # The sines have at most this acceleration, in rad/s².
_CANDIDATES = 16


class Motion(NamedTuple):
    """These arrays hold a joint motion in SI units, with a row for each time."""

    t: Array
    q: Array
    dq: Array
    ddq: Array


def exciting_motion(
    robot: Robot, start: Array, duration: float = DURATION, scene: Scene | None = None
) -> Motion:
    """Return sums of sines about ``start``, which swell slowly from rest and die away again.

    A few seeded candidates are drawn within half the speed limits and 70% of the effort limits. The
    one that gives the most information about the parameters is chosen, by the log-determinant of
    the information matrix.

    Args:
        robot: The robot.
        start: The joint positions at which the motion begins and ends, in rad or m, shape (n,).
        duration: How long the motion lasts, in s.
        scene: The obstacles to keep clear of, besides the arm itself. With none, the motion keeps
            clear of a table that the arm may stand on.

    Raises:
        ArmControlError: No candidate has the room and the strength that it needs.
    """
    rng = np.random.default_rng(0)
    parameters = Parameters(robot)
    t = np.linspace(0, duration, round(duration / 0.04) + 1)
    best = None
    most = -np.inf
    crowding = robot.shapes.collision_penalty(scene) if robot.has_shapes or scene else lambda _: 0.0
    if crowding(start) >= 1 and not scene:  # There is no such table.
        crowding = robot.shapes.collision_penalty(Scene(floor=-100))
    allowed = max(crowding(start) + 0.02, 0.4)
    for attempt in range(8 * _CANDIDATES):
        if best and attempt % _CANDIDATES == 0:
            break
        motion = _candidate(robot, start, t, rng, 0.7 ** (attempt // _CANDIDATES))
        if any(crowding(q) > allowed for q in motion.q):
            continue
        few = Motion(*(part[::3] for part in motion))
        Y = parameters.regressor(Samples(*few, np.sign(few.dq), few.q, 0 * few.q))
        effort_bound = np.maximum(0.7 * robot.effort_limit, 1.1 * np.abs(robot.gravity(start)))
        if (np.abs(Y @ parameters.given) > effort_bound).any():
            continue
        rows = (Y * parameters.spread / (0.01 * robot.strength[:, None])).reshape(-1, Y.shape[2])
        information = np.linalg.slogdet(np.eye(Y.shape[2]) + rows.T @ rows)[1]
        if information > most:
            best = motion
            most = information
    if best is None:
        raise ArmControlError("the arm has no room or strength to move here; start it elsewhere")
    return best


def _candidate(
    robot: Robot, start: Array, t: Array, rng: np.random.Generator, size: float
) -> Motion:
    """Draw one motion. ``size`` scales its largest swing, and is below 1 once space is tight."""
    units = robot.survey.units
    shape = (len(_HARMONICS), robot.n)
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
    # A reduced motion is moved to one side, which may take it away from what is near.
    aside = rng.choice([-1, 1], robot.n) * reach if size < 1 else 0
    centre = np.clip(start + aside, low + reach, np.maximum(high - reach, low + reach))
    s = np.clip(np.minimum(t / t[-1] / _RISE, (1 - t / t[-1]) / _FALL), 0, 1)[:, None]
    q, dq, ddq = _with_rates(t, start + s**3 * (10 - 15 * s + 6 * s**2) * (centre + waves - start))
    dq[[0, -1]] = ddq[[0, -1]] = 0.0
    return Motion(t, q, np.clip(dq, -robot.speed_limit, robot.speed_limit), ddq)


def _with_rates(t: Array, q: Array) -> tuple[Array, Array, Array]:
    """Return positions, with velocities and accelerations by finite differences."""
    dq = np.gradient(q, t, axis=0)
    return q, dq, np.gradient(dq, t, axis=0)
