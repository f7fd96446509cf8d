"""`identify`: a calibration from a log of an arm in motion."""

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

_BATCH = 200
_TURNS = 25  # The log is cut into this many parts, and every fifth is left out of the fit.
_INDEPENDENT = 0.1  # of the samples: neighbours err alike
_LEAST_TRAVEL, _SLIDING = 0.1, 0.02  # rad, rad/s
_NO_FIT = 0.7  # of the effort left unexplained, which is half of its power
_POOR = 0.2
_LIGHTEST, _HEAVIEST = 0.4, 10.0  # times its URDF's weight: no payload or error explains more


@dataclass(frozen=True)
class Fit(Calibration):
    """A calibration, and how well it explains the samples that were left out of the fit."""

    t: Array = field(repr=False, compare=False)
    left_out: Mask = field(repr=False, compare=False)
    """For each sample, whether it was. Samples where a joint may be stuck do not count for it."""
    efforts: Array = field(repr=False, compare=False)
    """As measured, as the URDF has them, and as fitted: shape (3, samples, n)."""
    errors: Array = field(compare=False)
    """The RMS of the effort, and of the error before and after, on those samples: shape (3, n)."""
    undetermined: tuple[str, ...]
    """The parameters that the log left at over half of their prior doubt."""
    remarks: tuple[str, ...]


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
    """Fit masses, inertias, rotors, friction and offsets to a log with a row for each sample.

    With ``drives_add_gravity`` the efforts are taken as commands that left gravity out.
    ``progress`` wraps the loops over the log, as ``tqdm`` does.
    """
    robot = robot.uncalibrated()
    samples, parameters = smooth_samples(robot, t, q, effort, dq), Parameters(robot)
    if drives_add_gravity:
        samples.effort[:] += [robot.gravity(row) for row in samples.q]
    sliding = np.abs(samples.dq) > _SLIDING * robot.survey.units
    remarks = _check_motion(robot, samples, sliding)
    _check_efforts(robot, samples, drives_add_gravity)
    count = len(samples.t)
    left_out = np.arange(count) * _TURNS // count % 5 == 2
    # A joint that stands still says nothing but its load, and that only to within its friction.
    weights = np.where(sliding, 1.0, 0.01) * ~left_out[:, None]

    def batches() -> Iterable[tuple[slice, Array]]:
        for first in progress(range(0, count, _BATCH)):
            rows = slice(first, first + _BATCH)
            yield rows, parameters.regressor(Samples(*(part[rows] for part in samples)))

    size = len(parameters.given)
    sums = np.zeros((robot.n, size + 1, size + 1))
    for rows, Y in batches():
        Z = np.dstack([Y, samples.effort[rows]]) * np.sqrt(weights[rows, :, None])
        sums += Z.transpose(1, 2, 0) @ Z.transpose(1, 0, 2)
    values, doubt = _regress(robot, parameters, sums, weights.sum(axis=0))

    efforts, both = np.array([samples.effort] * 3), np.column_stack([parameters.given, values])
    for rows, Y in batches():
        efforts[1:, rows] = np.moveaxis(Y @ both, 2, 0)
    judged = left_out[:, None] & (sliding | ~sliding[left_out].any(axis=0))
    misses = efforts[0] - efforts * np.array([0, 1, 1])[:, None, None]
    errors = np.sqrt((misses**2 * judged).sum(axis=1) / judged.sum(axis=0))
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
    fitted.applied_to(robot)
    report = samples.t, left_out, efforts, errors, _undetermined(robot, parameters, doubt)
    return Fit(fitted.robot, fitted.joints, fitted.links, *report, tuple(remarks))


def _check_motion(robot: Robot, samples: Samples, sliding: Mask) -> list[str]:
    units = robot.survey.units
    outside = (samples.q < robot.lower - 0.3 * units) | (samples.q > robot.upper + 0.3 * units)
    if outside.mean(axis=0).max() > 0.05:
        raise ArmControlError(
            f"joint {robot.joint_names[outside.mean(axis=0).argmax()]!r} is far outside its limits "
            "in the log; positions must be this robot's, in radians or metres"
        )
    each_way = np.minimum(*((sliding & (sign * samples.dq > 0)).sum(axis=0) for sign in (1, -1)))
    idle = (np.ptp(samples.q, axis=0) < _LEAST_TRAVEL * units) | (each_way < 10)
    if idle.all() or len(samples.t) < 4 * _TURNS:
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
        factor = (factors := np.linalg.lstsq(columns, some.effort[:, i], rcond=None)[0])[0]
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
    work = ((some.effort - weight * gravity_added) * some.dq).sum()
    stored = (np.abs(rigid - weight * gravity_added) * np.abs(some.dq)).sum()
    # Where weight tells nothing, friction does: it takes work, and can never give it.
    if (not known or loads.max() <= 1e-6) and work < -stored / 2:
        raise ArmControlError("the efforts oppose the motion: their sign is the wrong way round")


def _regress(
    robot: Robot, parameters: Parameters, sums: Array, counts: Array
) -> tuple[Array, Array]:
    """The parameters, and their doubt relative to the prior. A joint counts as well as it fits."""
    variance, floor = (0.01 * robot.strength) ** 2, (3e-4 * robot.strength) ** 2
    for _ in range(3):
        total = np.tensordot(_INDEPENDENT / variance, sums, 1)
        values = parameters.solve(total[:-1, :-1], total[:-1, -1])
        miss = np.append(values, -1.0)
        variance = np.maximum(miss @ sums @ miss / counts, 0.0) + floor
    scaled = parameters.spread[:, None] * total[:-1, :-1] * parameters.spread
    return values, np.sqrt(np.linalg.inv(scaled + np.eye(len(values))).diagonal())


def _undetermined(robot: Robot, parameters: Parameters, doubt: Array) -> tuple[str, ...]:
    found, vague = [], doubt > 0.5
    for key, row in zip(DRIVE_FIELDS, vague[parameters.drives : -1].reshape(4, -1), strict=True):
        if names := [name for name, flag in zip(robot.joint_names, row, strict=True) if flag]:
            found.append(f"{key} of {', '.join(names)}")
    links = vague[: parameters.drives].reshape(len(robot.chain), -1)
    for key, part in (("mass", slice(1)), ("centre", slice(1, 4)), ("inertia", slice(4, None))):
        if names := [j.child for j, row in zip(robot.chain, links, strict=True) if row[part].any()]:
            found.append(
                f"{key} of {'every link' if len(names) == len(links) else ', '.join(names)}"
            )
    return tuple(found)
