"""This module judges what ``arm_control probe`` has read from an arm. It uses no ROS types."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arm_control.control.work import Job
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.lines.checking import LEADS_OUT
from arm_control.planning.paths.lifting import lifted
from arm_control.ros.transport.timing import Cadence
from arm_control.settings.vocabulary import EFFORT, Settings

OK, WARNING, PROBLEM = "ok", "warning", "problem"

# A hard stop may lie this far past a limit, in rad. A joint beyond that has a wrong zero.
_PAST_LIMIT = 0.1
# A joint that has travelled this far, in rad, has moved: it is more than noise or an encoder step.
_MOVED = 0.01
# The loop rides out lost states. More than this share of them comes from a bad cable or supply.
_MOST_LOST = 0.05


class Finding(NamedTuple):
    """One line of the probe's report. That of a warning or a problem ends with the cure."""

    subject: str
    level: str
    text: str


class Timing(NamedTuple):
    """How regularly states came."""

    rate: float
    """The mean rate, in Hz."""
    jitter: float
    """The standard deviation of the time between states, in s."""
    longest_gap: float
    """The longest time between two states, in s."""


def timing_of(times: Sequence[float]) -> Timing | None:
    """Measure the states' times, in s, or return None if they do not advance."""
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return None
    return Timing(float(1 / gaps.mean()), float(gaps.std()), float(gaps.max()))


def check_timing(
    timing: Timing | None, settings: Settings, source: str, cure: str
) -> Iterator[Finding]:
    """Judge the rate of the states.

    Args:
        timing: The measurement, if the states' times advanced.
        settings: The settings with which the arm would be run.
        source: The name of the topic or the driver that gives the states.
        cure: The way to faster states from that source.
    """
    if not timing:
        yield Finding("rate", PROBLEM, f"{source} gives one state, and no newer one; {cure}")
        return
    rate, jitter, gap = timing
    measured = f"{rate:.1f} Hz, with {jitter * 1e3:.2f} ms of jitter"
    yield Finding("rate", OK, f"{measured} and a longest gap of {gap * 1e3:.1f} ms")
    cadence = Cadence(1 / settings.rate, settings.command_interface != EFFORT)
    cadence.period = 1 / rate
    if gap > settings.state_timeout:
        stop = f"a gap of over {settings.state_timeout:g} s stops the arm"
        yield Finding("rate", PROBLEM, f"{stop}; {cure}, or else raise state_timeout")
    elif complaint := cadence.complaint(source):
        yield Finding("rate", PROBLEM, complaint)
    elif rate < settings.rate / 2:
        slow = f"states come at under half of rate:={settings.rate:g}"
        yield Finding("rate", WARNING, f"{slow}; {cure}, or give rate:={rate:.0f}")


def check_losses(lost: int, read: int) -> Iterator[Finding]:
    """Judge the number of a driver's replies that were lost, beside the number that came."""
    text = f"{lost} of {lost + read} replies were lost"
    if lost > _MOST_LOST * (lost + read):
        yield Finding("rate", WARNING, f"{text}; check the cables and the power supply")
    elif lost:
        yield Finding("rate", OK, text)


def check_positions(robot: Robot, q: Array) -> Iterator[Finding]:
    """Judge the joints' zero, by where they stand against their limits.

    Args:
        robot: The arm.
        q: The positions that were read, in rad or m, with shape (states, n).
    """
    if not np.isfinite(q).all():
        yield Finding("zero", PROBLEM, "some positions are not finite; check the driver's log")
        return
    units = robot.survey.units
    excess = np.maximum(robot.lower - q[-1], q[-1] - robot.upper) / units
    for name, position, past in zip(robot.joint_names, q[-1], excess, strict=True):
        where = f"{name} is at {position:.3f}"
        if past > _PAST_LIMIT:
            cure = "calibrate its zero and its sign to those of the URDF, or mend the limits there"
            if abs(position) > 2 * math.tau:
                cure = "have the driver give radians or metres"
            yield Finding("zero", PROBLEM, f"{where}, far outside its limits; {cure}")
        elif past > 0:
            cure = "it will only move back, so begin with a target that leads it inside"
            yield Finding("zero", WARNING, f"{where}, just outside its limits; {cure}")
    if (excess <= 0).all():
        yield Finding("zero", OK, "every joint is within its limits")
    moved = np.array(robot.joint_names)[np.ptp(q, axis=0) > _MOVED * units]
    if len(moved):
        cure = "stop whatever else moves the arm before you start the controller"
        yield Finding("zero", WARNING, f"{', '.join(moved)} moved meanwhile; {cure}")


def check_contacts(world: World, q: Array) -> Iterator[Finding]:
    """Judge what the arm touches of itself at the positions ``q``, in rad or m, with shape (n,)."""
    if (contact := world.clearance(q)).distance >= TOUCHING:
        return
    search = Job(lifted(world, q))
    search.advance()
    if search.result() is not None:
        text = f"{contact}, as in a folded arm, so a line may be refused; {LEADS_OUT}"
        yield Finding("posture", WARNING, text)
    else:
        cure = "no way leads out, so check the zeros, or unfold the arm by hand"
        yield Finding("posture", PROBLEM, f"{cure}: {world.explain(contact)}")


def check_wrench(wrench: Array, source: str) -> Finding:
    """Judge a wrist sensor's reading, which is a force in N and a torque in N·m."""
    if not np.isfinite(wrench).all():
        cure = "check the sensor, or give wrench_topic:=none"
        return Finding("sensor", PROBLEM, f"{source} is not finite; {cure}")
    force, torque = np.linalg.norm(wrench.reshape(2, 3), axis=1)
    return Finding("sensor", OK, f"{source} reads {force:.1f} N and {torque:.2f} N·m")


class JointReading(NamedTuple):
    """Where a joint stands between its limits, in rad or m."""

    name: str
    lower: float
    position: float
    upper: float


@dataclass
class Checkup:
    """All that a probe has measured and found, for the settings with which the arm would run."""

    settings: Settings
    joints: list[JointReading] = field(default_factory=list)
    timing: Timing | None = None
    findings: list[Finding] = field(default_factory=list)

    def add_times(self, times: Sequence[float], source: str, cure: str) -> None:
        """Measure and judge the states' times, in s. `check_timing` describes the others."""
        self.timing = timing_of(times)
        self.findings += check_timing(self.timing, self.settings, source, cure)

    def add_positions(self, robot: Robot, q: Array) -> None:
        """Judge the positions that were read, in rad or m, with shape (states, n)."""
        if np.isfinite(q[-1]).all():
            columns = robot.lower.tolist(), q[-1].tolist(), robot.upper.tolist()
            self.joints = list(map(JointReading, robot.joint_names, *columns))
        text = f"{robot.name} has {robot.n} joints from {robot.root} to {robot.tip}"
        self.findings.insert(0, Finding("robot", OK, text))
        self.findings += check_positions(robot, q)
        settings = self.settings
        plausible = all(each.level != PROBLEM for each in self.findings if each.subject == "zero")
        if plausible and settings.avoid_collisions and robot.has_shapes:
            world = robot.shapes.world()
            self.findings += check_contacts(world, q[-1])
