"""What the stages of a step hand to each other. A stage reads these, and writes only its own.

Units are SI, and vectors are in root axes. An array belongs to the stage that returned it.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from arm_control.control.approach import Gains
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.planning.ik.search import Directions


class Loop(NamedTuple):
    """What the estimator has found of the feedback loop. It changes seldom."""

    gains: Gains
    bandwidth_scale: float = 1.0
    """The factor on time, at most 1, at which the loop stays calm. ``gains`` include it."""
    why_slow: str = ""
    delay: float = 0.0
    """How late the arm answers a command, s."""
    learning_rate: float = 0.0
    """How fast adaptation or integral action would remove a load's error, 1/s."""


class Felt(NamedTuple):
    """What a wrist sensor says the world exerts on the tip."""

    wrench: Array
    sure: Array
    """The part of it that is beyond the noise, and beyond what is unknown of the tool."""
    noise: float = 0.0
    """How far the force may be off from one step to the next, N."""
    fault: str = ""
    """Why the sensor cannot be believed. Both wrenches are then zero."""


class Tracking(NamedTuple):
    """How drives that close their own loop follow their commands."""

    lag: float
    """How late they are, s."""
    correction: Array
    """How fast each command must move off the ideal arm, for the real one to come onto that."""
    behind: Array
    """How far each joint has been left by its command, as a share of what a servo may be."""
    moving: bool = False
    """Whether the arm should still be following a command that moved."""
    settled: bool = True
    """Whether it has come as near to the ideal arm as it will."""
    sag: Array | None = None
    """If the ideal arm has just been put on the real one: how far commands must lie off it."""
    speed_cap: Array | None = None
    """If the drives are capping their speed: the most to ask of each joint, for it to catch up."""


@dataclass(slots=True)  # These three are made at each step, and so are not named tuples: too slow.
class Estimate:
    """The result of estimation: the arm's state, and what the model says of it."""

    t: float
    elapsed: float
    """The time since the last step, s; zero at the first."""
    q: Array
    """Positions, with the turns of continuous joints counted."""
    dq: Array
    """Velocities, filtered if they are noisy."""
    load: Array
    """The effort to add for what the model lacks, and for the ``wrench`` setting."""
    dynamics: Dynamics
    joints: Records
    """Each joint's noise and external torque: see `sensing.JOINT`."""
    loop: Loop
    doubt: Array | None = None
    """How far what is still unknown of the model could put each effort out, if that is needed."""
    felt: Felt | None = None
    """None if there has been no reading of a wrist sensor."""
    tracking: Tracking | None = None
    """For drives that close their own loop. The state and the time are then an ideal arm's."""
    real: "Estimate | None" = None
    """With those, the estimate of the real arm."""
    predicted_from: "Estimate | None" = None
    """If no state has come for this step, the last estimate that had one."""
    support: float = 0.0
    """The share of the arm's weight that torque drives bear, beyond ``drives_add_gravity``."""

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

    NOTHING, OBSTACLE, JOINT_LIMIT, SINGULARITY, EFFORT, OTHER_LIMIT = range(6)


class Condition(NamedTuple):
    """The monitor's verdict on what the arm is doing."""

    rest: float = 0.0
    """For how long it has been still, s."""
    near: bool = False
    """Whether it is within about the tolerances of its goal, and that stands still."""
    arrived: bool = False
    """Whether it is as near to its setpoint as more pushing could bring it."""
    responsive: bool = True
    """Whether it has lately moved as it was driven, so that what was learned can be trusted."""
    contact: bool = False
    """Whether it is up against something, which unlike a load does not give way."""
    led: bool = False
    """Whether a soft arm is being moved from outside."""
    sticking: bool = False
    """Whether it has lagged for longer than a steady load explains, as friction makes it."""
    blocked_by: Cause = Cause.NOTHING
    stalled: bool = False
    """Whether it has given up coming nearer."""
    collided: bool = False
    """Whether a force has passed ``contact_limit``. It stays so until the arm recovers."""
    epoch: int = 0
    """That of the `Goal` that it is about. For one step after a jump, that is the one before."""


@dataclass
class Setpoint:
    """What a law is to follow now: position, velocity and acceleration, of the joints or the tip.

    For the tip each has six numbers: three linear, then a rotation vector, in root axes, that
    turns ``rotation`` into the wanted orientation.
    """

    motion: Array
    """The three as rows."""
    joints: Array
    """Joint positions that meet the target, or come nearest to it."""
    rotation: Array | None = None
    """The tip's orientation, as a matrix; None in joint space."""
    moving: bool = False
    """Whether the target itself moves, as a trajectory or a stream does."""
    wrench: Array | None = None
    """In a press, what the tip is to exert now, in root axes."""
    along: Array | None = None
    """In a press, the direction in which the tip's position is left free."""
    posture: Array | None = None
    """Joint positions for spare joints to prefer, in place of the usual ones."""
    detour: float = 0.0
    """How much of the effort is to lead straight to ``posture`` in joint space, from 0 to 1."""

    @property
    def position(self) -> Array:
        """Where to be now."""
        return self.motion[0]

    @property
    def velocity(self) -> Array:
        """How fast to move now."""
        return self.motion[1]

    @property
    def acceleration(self) -> Array:
        """How to accelerate now."""
        return self.motion[2]


class Goal(NamedTuple):
    """Where the reference generator is leading. It is replaced only when it changes."""

    end: Setpoint
    """Where the motion ends, or where it last was if the target moves."""
    epoch: int = 0
    """It counts the jumps, after which what the arm did says nothing of what it will do."""
    task: Any = None
    """The `Task`, or None while the arm only holds or brakes."""
    segment: object = None
    """It is another object whenever the setpoint has jumped, however little."""
    directions: Directions | None = None
    """The directions that count, if the task is a point or a pose."""
    timed: bool = False
    """Whether a timetable is running."""
    margins: Array | None = None
    """The clearance for each pair to keep, m, where the way needs less than the usual."""
    floating: bool = False
    """Whether the arm has no spring, so that only the world moves it."""
    proved: bool = False
    """Whether the setpoint is on a curve that has been proved free of collisions."""
    free_pace: bool = False
    """Whether it is a target that stands still, so that nobody has asked for a speed."""

    @property
    def oriented(self) -> bool:
        """Whether the tip's orientation counts."""
        return self.directions is not None and len(self.directions.orientation) > 0


class Constraints(NamedTuple):
    """The result of protection: velocity dampers, each of which says ``rows[k] @ dq <= most[k]``.

    A row whose ``most`` is infinite is idle. After Faverjon and Tournassoud, 1987.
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
    """The joint accelerations that this should give."""
    wanted: Array
    """The joint velocities that those tend to."""
    held_by: int = -1
    """The row of the `Constraints` that held the law back most, or -1."""
    saturated: bool = False
    finite: bool = True
    """Whether the law's own effort was."""
    lead: Array | None = None
    """For drives that close their own loop: rows of the position, velocity and acceleration that
    they are led along, and then the position that this should give the arm."""


@dataclass(slots=True)
class LastStep:
    """All the results of one step. Through this alone a stage learns of those that follow it."""

    estimate: Estimate
    condition: Condition
    goal: Goal
    setpoint: Setpoint
    constraints: Constraints
    command: Command
