"""The check of a script's trajectory, which is done on the worker before the arm moves."""

from collections.abc import Generator

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.reference.tasks import Follow
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.splines import spline
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.calls.plans import Planned, plan_move, require_clear

# The curve is checked as chords of about this length, in rad, from which it strays by microns.
_CHORD = 0.01
# A spline may bulge between two points that are alike, so each interval has at least this many.
_FEWEST_CHORDS = 4
# A spline may pass a position limit by this, in rad, as it does on coming to rest at one. The
# controller clips it there.
_OVERSHOOT = 0.005
# A spline may pass a speed limit by this share, between points that keep to it. It is then slowed.
_OVERSPEED = 0.05


def prepare_trajectory(
    controller: Controller, aim: Array, trajectory: Trajectory
) -> Generator[None, None, Planned]:
    """Check the whole of a trajectory's curve, and find a way to its start.

    A trajectory that begins at time zero is led up to by a collision-free path. One that begins
    later has its curve lead from where the arm is.

    Args:
        controller: The controller whose robot and collision world the trajectory is checked in.
        aim: The joint positions at which the move begins, in rad or m, with shape (n,).
        trajectory: The trajectory.

    Returns:
        A generator for the worker to run, which returns the planned move.

    Raises:
        ArmControlError: The trajectory is empty, is for other joints, or passes a limit.
        MotionError: The trajectory touches something, or no free path leads to its start.
    """
    robot = controller.robot
    if not len(trajectory.times):
        raise ArmControlError("the trajectory has no points; stop() stops the arm")
    trajectory.joint_indices(robot, aim)
    times = trajectory.times
    points = trajectory.for_whole_arm(robot, aim)
    # A new stamp keeps this from counting as a repeat of an earlier trajectory.
    whole = Trajectory(times, *points)
    whole.stamp = object()
    task = Follow(whole)
    led_up_to = times[0] == 0
    if not led_up_to:
        at_rest = np.zeros_like(points[:, :1])
        at_rest[0] = aim
        times = np.insert(times, 0, 0.0)
        points = np.hstack([at_rest, points])
    if len(times) > 1:
        t, q, dq = _sampled(robot, times, points)
        _require_within_limits(robot, aim, t, q, dq)
        yield from require_clear(controller.reference.world, t, q, "trajectory")
    if not led_up_to:
        return Planned(task, None)
    approach = yield from plan_move(controller, aim, Target(joints=points[0, 0]))
    return approach._replace(then=task)


def _sampled(robot: Robot, times: Array, points: Array) -> tuple[Array, Array, Array]:
    """Return times, positions and velocities along the spline that the controller will follow."""
    curve = spline(times, points, np.zeros(robot.n))

    def divided(counts: Array) -> Array:
        ends = np.r_[0, np.cumsum(counts)]
        return np.interp(np.arange(ends[-1] + 1), ends, times)

    rough = curve.sample(divided(np.full(len(times) - 1, _FEWEST_CHORDS)))[0]
    inside = rough.clip(robot.lower, robot.upper)  # A wild curve is refused at its first chords.
    steps = np.abs(np.diff(inside, axis=0) / robot.survey.units).max(axis=1)
    lengths = steps.reshape(-1, _FEWEST_CHORDS).sum(axis=1)
    t = divided(np.ceil(lengths / _CHORD).clip(_FEWEST_CHORDS, 1 / _CHORD**2))
    q, dq, _ = curve.sample(t)
    return t, q, dq


def _require_within_limits(robot: Robot, aim: Array, t: Array, q: Array, dq: Array) -> None:
    """Refuse a curve that passes a limit of position or speed between its points."""
    lower, upper = robot.limits_from(aim)
    slack = _OVERSHOOT * robot.survey.units
    for kind, values, outside in (
        ("position", q, (q < lower - slack) | (q > upper + slack)),
        ("speed", dq, np.abs(dq) > (1 + _OVERSPEED) * robot.speed_limit),
    ):
        for k, joint in np.argwhere(outside)[:1]:
            raise ArmControlError(
                f"at {t[k]:.3g} s the trajectory passes the {kind} limit of joint "
                f"{robot.joint_names[joint]!r}: {values[k, joint]:.4g}"
            )
