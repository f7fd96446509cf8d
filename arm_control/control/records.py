"""The records that the stages of a control step hand to each other.

A stage may read any record, and writes only its own. Units are SI, vectors are in root axes, and n
is the number of joints. An array belongs to the stage that returned it.

Drives that close their own loop (servos) are controlled through an "ideal arm": a simulated arm
that the law controls by torque, and whose motion the real drives are commanded to follow.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from arm_control.control.approach import Gains
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.planning.ik.search import Directions


class Loop(NamedTuple):
    """The estimated properties of the feedback loop, which seldom change."""

    gains: Gains
    bandwidth_scale: float = 1.0
    """The factor, at most 1, that slows the loop until it stops oscillating.

    ``gains`` include it.
    """
    why_slow: str = ""
    """The status message that explains a lowered bandwidth."""
    delay: float = 0.0
    """The delay from a command to the arm's response, in s."""
    learning_rate: float = 0.0
    """The rate at which adaptation or integral action would remove a load's error, in 1/s."""


class SensedWrench(NamedTuple):
    """The wrench that the world exerts on the tip, as a wrist sensor measures it."""

    wrench: Array
    """The force in N and the torque in N·m, shape (6,)."""
    significant: Array
    """The part of the wrench that exceeds the noise and the uncertainty of the tool."""
    noise: float = 0.0
    """How far the force may be off from one step to the next, in N."""
    fault: str = ""
    """Why the sensor cannot be believed. Both wrenches are then zero."""


class UncertainWeight(NamedTuple):
    """A weight on the last body that the arm may bear in any share, whatever the model says."""

    force: float
    """The upward force, in N, that the arm would seem to feel if the model were wholly wrong."""
    offset: Array
    """The place of its centre relative to the tip, in m, shape (3,)."""


class Tracking(NamedTuple):
    """How drives that close their own loop follow their commands."""

    lag: float
    """The drives' delay, in s."""
    correction: Array
    """The velocity at which each command must leave the ideal arm to bring the real arm onto it."""
    behind: Array
    """Each joint's following error, as a fraction of the most that a servo is allowed."""
    moving: bool = False
    """Whether the arm should still be following a command that moved."""
    settled: bool = True
    """Whether the real arm has come as near to the ideal arm as it will."""
    sag: Array | None = None
    """The offset that commands need from the ideal arm, if that was just reset to the real one."""
    speed_cap: Array | None = None
    """If the drives cap their speed, the most to ask of each joint so that it can catch up."""


# Estimate, Command and LastStep are made at each step, for which named tuples are too slow.
@dataclass(slots=True)
class Estimate:
    """The result of estimation: the arm's state, and what the model says of it."""

    t: float
    elapsed: float
    """The time since the last step, s; zero at the first."""
    q: Array
    """The joint positions, with the turns of continuous joints counted, shape (n,)."""
    dq: Array
    """The joint velocities, filtered if they are noisy, shape (n,)."""
    load: Array
    """The effort to add for what the model lacks, and for the ``wrench`` setting."""
    dynamics: Dynamics
    joints: Records
    """Each joint's noise and external torque: see `sensing.JOINT`."""
    loop: Loop
    doubt: Array | None = None
    """The uncertainty of each effort due to what is still unknown of the model, if it is needed."""
    sensed: SensedWrench | None = None
    """The wrist sensor's measurement, or None if there has been no reading."""
    support: float = 0.0
    """The share of the arm's weight that torque drives bear, beyond ``drives_add_gravity``."""
    weights: tuple[UncertainWeight, ...] = ()
    """The weights of what is held, and of a tool or a part that has just changed hands."""
    tracking: Tracking | None = None
    """How servos follow their commands. If it is set, the state and time are the ideal arm's."""
    real: "Estimate | None" = None
    """The estimate of the real arm, if this estimate is of the ideal arm."""
    predicted_from: "Estimate | None" = None
    """If no state has come for this step, the last estimate that had one."""

    @property
    def measured(self) -> "Estimate":
        """The estimate of the real arm as it was last measured, whatever its drives."""
        return self.real or self.predicted_from or self


class Ending(Enum):
    """How a task can end. Each value but the first is a ``state`` of `MotionError`."""

    REACHED = "reached"
    UNREACHABLE = "unreachable"
    STALLED = "stalled"
    COLLIDED = "collided"
    REPLACED = "replaced"
    STOPPED = "stopped"
    DISCONNECTED = "disconnected"
    FAULT = "fault"


class Outcome(NamedTuple):
    """The end of a task, and for a failure its reason in words."""

    ending: Ending
    reason: str = ""


STOPPED = Outcome(Ending.STOPPED, "the arm was told to stop")


class Cause(Enum):
    """What keeps an arm from its goal."""

    NOTHING, OBSTACLE, JOINT_LIMIT, SINGULARITY, EFFORT, OTHER_LIMIT, MOVING_OBSTACLE = range(7)


class Condition(NamedTuple):
    """The monitor's verdict on what the arm is doing."""

    rest: float = 0.0
    """How long the arm has been still, in s."""
    near: bool = False
    """Whether the goal stands still, and the arm is within about the tolerances of it."""
    arrived: bool = False
    """Whether the arm is as near to its setpoint as more effort could bring it."""
    responsive: bool = True
    """Whether the arm has lately moved as it was driven, so that learning can be trusted."""
    contact: bool = False
    """Whether the arm is against something that, unlike a load, does not give way."""
    led: bool = False
    """Whether a compliant arm is being moved from outside."""
    sticking: bool = False
    """Whether the arm has lagged for longer than a steady load explains, as under friction."""
    blocked_by: Cause = Cause.NOTHING
    stalled: bool = False
    """Whether the arm has stopped coming nearer to its goal."""
    collided: bool = False
    """Whether a force has passed ``contact_limit``. The flag stays set until the arm recovers."""
    epoch: int = 0
    """The `Goal.epoch` that this verdict is about. For one step after a jump, it is the old one."""
    giving_way: bool = False
    """Whether a moving obstacle holds the arm off its goal, or has only just done so."""
    returning: bool = False
    """Whether the arm has given way, and has not come to rest since."""


@dataclass
class Setpoint:
    """What a law is to follow now: a position, velocity and acceleration, of the joints or tip.

    In joint space, ``rotation`` is None and each of the three has n numbers, in rad or m. In task
    space, each has six numbers in root axes: three linear, in m, and then three angular, in rad.
    The angular position is a rotation vector that turns ``rotation`` into the wanted orientation.

    Args:
        motion: The position, velocity and acceleration as rows, shape (3, n) or (3, 6).
        joints: The joint positions that meet the target or come nearest to it, shape (n,).
    """

    motion: Array
    """The position, velocity and acceleration, as rows."""
    joints: Array
    """Joint positions that meet the target, or come nearest to it."""
    rotation: Array | None = None
    """The tip's orientation in root axes, shape (3, 3), or None in joint space."""
    moving: bool = False
    """Whether the target itself moves, as a trajectory or a stream does."""
    wrench: Array | None = None
    """In a press, the force (N) and torque (N·m) for the tip to exert now, in root axes."""
    along: Array | None = None
    """In a press, the direction in which the tip's position is left free, in root axes."""
    posture: Array | None = None
    """The joint positions to prefer in the null space, in place of the usual posture."""
    detour: float = 0.0
    """How much of the effort is to lead straight to ``posture`` in joint space, from 0 to 1."""
    evading: bool = False
    """Whether the law's own plan is giving way to a moving obstacle."""
    revised: bool = False
    """Whether the law's own plan has moved this off the reference, and so off any proved curve."""

    @property
    def position(self) -> Array:
        """The position to be at now, in rad or m."""
        return self.motion[0]

    @property
    def velocity(self) -> Array:
        """The velocity to move at now, in rad/s or m/s."""
        return self.motion[1]

    @property
    def acceleration(self) -> Array:
        """The acceleration to feed forward now, in rad/s² or m/s²."""
        return self.motion[2]


class Goal(NamedTuple):
    """Where the reference generator is leading. The record is replaced only when it changes."""

    end: Setpoint
    """Where the motion ends, or where it last was if the target moves."""
    epoch: int = 0
    """A count of the goal's jumps, after which the arm's past says nothing of its progress."""
    task: Any = None
    """The `Task`, or None while the arm only holds or brakes."""
    segment: object = None
    """A token that becomes a different object whenever the setpoint jumps, however little."""
    directions: Directions | None = None
    """The directions that count, if the task is a point or a pose."""
    timed: bool = False
    """Whether a timed trajectory is running."""
    margins: Array | None = None
    """The clearance for each collision pair, in m, if the path needs less than the usual."""
    floating: bool = False
    """Whether the arm has no spring, so that only the world moves it."""
    proved: bool = False
    """Whether the setpoint is on a curve that has been proved free of collisions."""
    free_pace: bool = False
    """Whether the target stands still, so that no particular speed has been asked for."""

    @property
    def oriented(self) -> bool:
        """Whether the tip's orientation counts."""
        return self.directions is not None and len(self.directions.orientation) > 0


class Constraints(NamedTuple):
    """The result of protection: velocity dampers, each of which says ``rows[k] @ dq <= most[k]``.

    A row whose ``most`` is infinite is inactive. The method follows Faverjon and Tournassoud, 1987.
    """

    rows: Array
    most: Array
    drift: Array
    """How fast ``rows[k] @ dq`` grows when no joint accelerates. Zero will do where it is small."""
    causes: tuple[Cause, ...] = ()
    """What it means to be held back by each row."""
    braking_rate: float = 0.0
    """How quickly an excess of speed is to be removed, 1/s."""


@dataclass(slots=True)
class Command:
    """The result of the output stage."""

    sent: Array | None
    """What goes to the drives; None before the first step."""
    applied: Array
    """The efforts that the drives should be applying by now, with any gravity that they add."""
    expected: Array
    """The joint accelerations that the applied efforts should give."""
    wanted: Array
    """The joint velocities that those accelerations tend to."""
    held_by: int = -1
    """The row of the `Constraints` that held the law back most, or -1."""
    saturated: bool = False
    """Whether an effort is at its limit."""
    finite: bool = True
    """Whether the law's own effort was finite."""
    lead: Array | None = None
    """The state that servos are led along, shape (4, n), or None for torque drives.

    The rows are the commanded position, velocity and acceleration, and then the position that these
    should give the arm.
    """


@dataclass(slots=True)
class LastStep:
    """All the results of one step. A stage learns of later stages through this record alone."""

    estimate: Estimate
    condition: Condition
    goal: Goal
    setpoint: Setpoint
    constraints: Constraints
    command: Command
