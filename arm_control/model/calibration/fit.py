"""This module identifies an arm's dynamic parameters from a log of its motion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, warn
from arm_control.maths.arrays import Array, Mask
from arm_control.model.calibration.file import DRIVE_FIELDS, Calibration
from arm_control.model.calibration.parameters import Parameters
from arm_control.model.calibration.samples import Samples, smooth_samples
from arm_control.model.robot import Robot

# The regressor is built for this many samples at a time.
_BATCH = 200
_PARTS = 25  # The log is cut into this many parts, and every fifth is left out of the fit.
# Only this share of the samples counts as independent, since neighbours have like errors.
_INDEPENDENT = 0.1
_LEAST_TRAVEL = 0.1  # A joint must travel this far, in rad, to be calibrated.
_SLIDING = 0.02  # A joint that is slower than this, in rad/s, may be stuck in its friction.
# A fit fails if it leaves this share of the effort unexplained, which is half of its power.
_NO_FIT = 0.7
# A joint with this share of its effort unexplained is reported as a poor fit.
_POOR = 0.2
# No payload or error of the model explains a weight outside these multiples of the URDF's.
_LIGHTEST = 0.4
_HEAVIEST = 10.0


@dataclass(frozen=True)
class Fit(Calibration):
    """A fit is a calibration, with how well it predicts the samples that were held out."""

    t: Array = field(repr=False, compare=False)
    """These are the times of the filtered samples, in s."""
    left_out: Mask = field(repr=False, compare=False)
    """This mask marks the held-out samples.

    A sample does not count for a joint that may be stuck.
    """
    efforts: Array = field(repr=False, compare=False)
    """The efforts are as measured, as the URDF predicts and as fitted: shape (3, samples, n)."""
    errors: Array = field(compare=False)
    """The rows are the held-out RMS of the effort, the URDF's error and the fit's: shape (3, n)."""
    undetermined: tuple[str, ...]
    """These parameters still have more than half of their prior standard deviation."""
    remarks: tuple[str, ...]
    """The remarks are the warnings that the fit gave."""


def identify(
    robot: Robot,
    t: ArrayLike,
    q: ArrayLike,
    effort: ArrayLike,
    dq: ArrayLike | None = None,
    *,
    drives_add_gravity: bool = False,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Fit:
    """Fit masses, inertias, rotor inertias, friction and effort offsets to a log.

    The efforts are linear in the parameters, ``effort = Y(q, dq, ddq) @ parameters``. The fit is by
    weighted least squares, regularised towards the URDF and kept physically consistent. A fifth of
    the log is held out to judge it.

    Args:
        robot: The robot. Any calibration that it already has is ignored.
        t: The times, in s, shape (samples,).
        q: The joint positions, in rad or m, shape (samples, n).
        effort: The joint efforts, in N·m or N, shape (samples, n).
        dq: The joint velocities, in rad/s or m/s, shape (samples, n). If they are missing or
            disagree with the positions, the positions are differentiated.
        drives_add_gravity: Whether the efforts are commands that left gravity out.
        progress: A function that wraps each loop over the log, as ``tqdm`` does.

    Returns:
        The calibration and its errors. Save it, or give it to `load_robot`.

    Raises:
        ArmControlError: The log is too short, too slow or too still, or no model of this robot
            explains it.
    """
    robot.require_one_tip()
    robot = robot.uncalibrated()
    samples = smooth_samples(robot, t, q, effort, dq)
    parameters = Parameters(robot)
    if drives_add_gravity:
        samples.effort[:] += [robot.gravity(row) for row in samples.q]
    sliding = np.abs(samples.dq) > _SLIDING * robot.survey.units
    remarks = _check_motion(robot, samples, sliding)
    _check_efforts(robot, samples, drives_add_gravity)
    count = len(samples.t)
    left_out = np.arange(count) * _PARTS // count % 5 == 2
    # A joint that stands still says nothing but its load, and that only to within its friction.
    weights = np.where(sliding, 1.0, 0.01) * ~left_out[:, None]

    def batches() -> Iterable[tuple[slice, Array]]:
        """Yield each batch's rows of the log, and its regressor."""
        for first in progress(range(0, count, _BATCH)):
            rows = slice(first, first + _BATCH)
            yield rows, parameters.regressor(Samples(*(part[rows] for part in samples)))

    size = len(parameters.given)
    sums = np.zeros((robot.n, size + 1, size + 1))
    for rows, Y in batches():
        Z = np.dstack([Y, samples.effort[rows]]) * np.sqrt(weights[rows, :, None])
        sums += Z.transpose(1, 2, 0) @ Z.transpose(1, 0, 2)
    values, deviation = _regress(robot, parameters, sums, weights.sum(axis=0))

    efforts = np.array([samples.effort] * 3)
    both = np.column_stack([parameters.given, values])
    for rows, Y in batches():
        efforts[1:, rows] = np.moveaxis(Y @ both, 2, 0)
    judged = left_out[:, None] & (sliding | ~sliding[left_out].any(axis=0))
    residuals = efforts[0] - efforts * np.array([0, 1, 1])[:, None, None]
    errors = np.sqrt((residuals**2 * judged).sum(axis=1) / judged.sum(axis=0))
    if errors[2].sum() > _NO_FIT * errors[0].sum():
        raise ArmControlError(
            "no model of this robot explains the log's efforts; check that they are this robot's, "
            "in N·m at the joints, with positions in radians"
        )
    for name, (whole, _, error) in zip(robot.joint_names, errors.T, strict=True):
        if error > _POOR * whole + 0.002 * robot.strength.min():
            remarks.append(
                f"joint {name!r} fits poorly, with {error / whole:.0%} of its effort "
                "unexplained: it may share a motor with another joint, or have a spring or cables"
            )
    for remark in remarks:
        warn(remark)
    fitted = Calibration.of(robot, parameters.as_bodies(values))
    # This call raises if the fit is physically impossible.
    fitted.applied_to(robot)
    report = samples.t, left_out, efforts, errors, _undetermined(robot, parameters, deviation)
    return Fit(fitted.robot, fitted.joints, fitted.links, *report, tuple(remarks))


def _check_motion(robot: Robot, samples: Samples, sliding: Mask) -> list[str]:
    """Refuse a log that leaves the limits or hardly moves. Return a remark on any idle joints."""
    units = robot.survey.units
    outside = (samples.q < robot.lower - 0.3 * units) | (samples.q > robot.upper + 0.3 * units)
    if outside.mean(axis=0).max() > 0.05:
        raise ArmControlError(
            f"joint {robot.joint_names[outside.mean(axis=0).argmax()]!r} is far outside its limits "
            "in the log; positions must be this robot's, in radians or metres"
        )
    each_way = np.minimum(*((sliding & (sign * samples.dq > 0)).sum(axis=0) for sign in (1, -1)))
    idle = (np.ptp(samples.q, axis=0) < _LEAST_TRAVEL * units) | (each_way < 10)
    if idle.all() or len(samples.t) < 4 * _PARTS:
        raise ArmControlError(
            "the log has too little motion: it needs a few seconds in which joints move both "
            f"ways, by {_LEAST_TRAVEL:g} rad or more"
        )
    names = [name for name, still in zip(robot.joint_names, idle, strict=True) if still]
    return [f"too little motion, both ways, to calibrate {', '.join(names)}"] if names else []


def _check_efforts(robot: Robot, samples: Samples, gravity_added: bool) -> None:
    """Refuse efforts that this arm cannot have had. A fit would explain them by other masses."""
    some = Samples(*(part[:: len(samples.t) // 1000 + 1] for part in samples))
    weight = np.array([robot.gravity(q) for q in some.q])
    rigid = np.array(
        [robot.inverse_dynamics(*row) for row in zip(some.q, some.dq, some.ddq, strict=True)]
    )
    loads = np.sqrt((weight**2).mean(axis=0)) * robot.survey.units
    known = not gravity_added and not robot.description.guessed
    for i in np.flatnonzero(loads > max(loads.max() / 4, 1e-6)) if known else ():
        columns = np.column_stack(
            [rigid[:, i], some.direction[:, i], some.dq[:, i], some.ddq[:, i]]
        )
        factors = np.linalg.lstsq(columns, some.effort[:, i], rcond=None)[0]
        factor = factors[0]
        unexplained = some.effort[:, i] - columns @ factors
        if np.linalg.norm(unexplained) > _NO_FIT * np.linalg.norm(some.effort[:, i]):
            continue  # The factor means nothing, and the fit will say so.
        if factor < -_LIGHTEST:
            cause = "their sign is the wrong way round"
        elif factor < _LIGHTEST:
            cause = (
                "they may be motor currents, as a UR's are, or torques before the gearbox; if they "
                "leave gravity out, give drives_add_gravity:=true"
            )
        elif factor > _HEAVIEST:
            cause = "they may be in mN·m, or in a drive's own units"
        else:
            continue
        raise ArmControlError(
            f"the efforts of joint {robot.joint_names[i]!r} are {factor:.2g} times what its links' "
            f"weight takes: {cause}. They must be in N·m at the joints"
        )
    added = weight if gravity_added else 0.0
    work = ((some.effort - added) * some.dq).sum()
    stored = (np.abs(rigid - added) * np.abs(some.dq)).sum()
    # Where weight tells nothing, friction does: it takes work, and can never give it.
    if (not known or loads.max() <= 1e-6) and work < -stored / 2:
        raise ArmControlError("the efforts oppose the motion: their sign is the wrong way round")


def _regress(
    robot: Robot, parameters: Parameters, sums: Array, counts: Array
) -> tuple[Array, Array]:
    """Return the parameters, and their standard deviations as shares of the prior ones.

    The least squares are reweighted, so that each joint counts by the inverse of its residual
    variance.
    """
    variance = (0.01 * robot.strength) ** 2
    floor = (3e-4 * robot.strength) ** 2
    for _ in range(3):
        total = np.tensordot(_INDEPENDENT / variance, sums, 1)
        values = parameters.solve(total[:-1, :-1], total[:-1, -1])
        augmented = np.append(values, -1.0)
        variance = np.maximum(augmented @ sums @ augmented / counts, 0.0) + floor
    scaled = parameters.spread[:, None] * total[:-1, :-1] * parameters.spread
    return values, np.sqrt(np.linalg.inv(scaled + np.eye(len(values))).diagonal())


def _undetermined(robot: Robot, parameters: Parameters, deviation: Array) -> tuple[str, ...]:
    """Name the parameters that keep more than half of their prior standard deviation."""
    found = []
    uncertain = deviation > 0.5
    for key, row in zip(
        DRIVE_FIELDS, uncertain[parameters.drives : -1].reshape(4, -1), strict=True
    ):
        if names := [name for name, flag in zip(robot.joint_names, row, strict=True) if flag]:
            found.append(f"{key} of {', '.join(names)}")
    links = uncertain[: parameters.drives].reshape(len(robot.chain), -1)
    for key, part in (("mass", slice(1)), ("centre", slice(1, 4)), ("inertia", slice(4, None))):
        if names := [j.child for j, row in zip(robot.chain, links, strict=True) if row[part].any()]:
            found.append(
                f"{key} of {'every link' if len(names) == len(links) else ', '.join(names)}"
            )
    return tuple(found)
