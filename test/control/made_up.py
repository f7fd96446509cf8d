"""The results of a step that never ran, for trying one stage alone."""

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.estimation.sensing import new_measurements
from arm_control.control.records import (
    Command,
    Condition,
    Constraints,
    Estimate,
    Goal,
    LastStep,
    Loop,
)
from arm_control.control.reference.motions.motion import rest_at
from arm_control.model.dynamics import Dynamics
from arm_control.planning.ik.search import Directions

GAINS, DT = Gains(400.0, 40.0, 1.5, 4.0), 0.002


def step_of(
    robot, q=None, dq=None, goal=None, wanted=None, external=0.0, learning_rate=0.0, moving=False,
    tip=False, held_by=None, saturated=False, applied=None, **condition,
):  # fmt: skip
    zeros = np.zeros(robot.n)
    q = robot.home if q is None else np.array(q, float)
    dq = zeros if dq is None else np.array(dq, float)
    joints, dynamics = new_measurements(robot).joints, Dynamics(robot.bodies).update(q, dq)
    joints["external"][:, 1], joints["smooth"] = external, dq
    estimate = Estimate(
        0.0, DT, q, dq, zeros, dynamics, joints, Loop(GAINS, learning_rate=learning_rate)
    )
    setpoint = rest_at(q if goal is None else goal)
    setpoint.moving = moving
    directions = Directions(np.eye(3), np.eye(3)[:0]) if tip else None
    command = Command(
        zeros, dynamics.gravity if applied is None else applied, zeros,
        zeros if wanted is None else wanted, -1 if held_by is None else 0, saturated,
    )  # fmt: skip
    idle = Constraints(np.zeros((1, robot.n)), np.full(1, np.inf), np.zeros(1), (held_by,), 60.0)
    return LastStep(
        estimate,
        Condition(**condition),
        Goal(setpoint, directions=directions),
        setpoint,
        idle,
        command,
    )
