"""The stress test through `Arm`: seeded calls on MuJoCo, half of them with a driver's faults.

``mishaps=FIRST:COUNT`` chooses the seeds, of which the odd ones have faults. The loop has a thread,
so a sequence is not the same to the step each time. The plant is the judge.
"""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from arm_control import Arm, ArmControlWarning, MotionError, Target
from benchmarks.faults import BAD_CALLS, BAD_STATES, FaultyDriver
from benchmarks.hard_plant import STARTS
from benchmarks.servo_plant import EFFORT, INDUSTRIAL, MIT, VELOCITY, ServoArm
from benchmarks.stress import BrokenError, require
from benchmarks.tables import print_table

DRIVES = (EFFORT.but(rate=250), INDUSTRIAL.but(rate=125), VELOCITY, MIT)
CALLS = ("move", "line", "replace", "stop", "race", "switch")
MISHAPS = (*["glitch"] * 5, *["outage"] * 8, "wrap", "wrap", "slow", "kill")
_TIMEOUT = 0.1  # s, which is that of hardware
_ASTRAY = 0.05  # rad outside the box between a move's ends; or with an outage, three times that
_PATIENCE = 120.0  # s of the wall's clock, for what should take a second


class Script:
    """One arm with its drives and its law, and the calls that are made of it."""

    def __init__(self, seed: int) -> None:
        rng = self.rng = np.random.default_rng([seed, 3])
        name, self.drives = rng.choice(list(STARTS)), DRIVES[rng.integers(len(DRIVES))]
        self.plant = plant = ServoArm(name, self.drives, seed)
        self.driver, self.start = FaultyDriver(plant, self.drives.rate, seed), plant.q
        self.efforts = self.drives.interface == "effort"
        self.robot = plant.calibrated() if self.efforts else plant.robot
        self.events = list(rng.choice(CALLS, 2))
        rate = self.drives.rate
        if seed % 2:
            self.events[0] = rng.choice(MISHAPS)
            rate *= 1 if self.efforts else rng.choice([1, 1, 0.25, 2])  # A wrong rate.
        self.settings = {
            "rate": rate, "command_interface": self.drives.interface, "hardware": False,
            "controller": rng.choice(["pd", "osc", "lqr"]), "state_timeout": _PATIENCE,
            "max_speed": round(rng.uniform(0.3, 0.8), 2),
        }  # fmt: skip
        self.told = [f"{name}, {self.settings}"]

    def run(self) -> None:
        """Make the calls, leave the arm, and check what holds at all times."""
        if self.events[0] == "kill":
            return self.kill()
        with Arm.driving(self.robot, self.driver, **self.settings) as self.arm:
            for event in self.events:
                self.told.append(event)
                getattr(self, event)()
        require(self.driver.closed, "the driver was not closed")
        self.stays_put(self.driver.run_on)
        self.within_limits()

    def move(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Go to joint positions, and arrive whatever happens meanwhile."""
        goal, first = self.near(), len(self.driver.log) - 1
        handle = self.arm.move_to(Target(joints=goal), wait=False)
        meanwhile()
        handle.wait()
        self.kept_between(first, goal)
        self.arrived(goal)

    def line(self) -> None:
        """Go along a short line, unless that is refused."""
        way, first = (
            0.03 * self.rng.normal(size=3) * self.robot.survey.size,
            len(self.driver.log) - 1,
        )
        way[1] *= self.robot.n > 3
        try:
            self.arm.move_by(way)
        except MotionError as error:
            require(error.state == "unreachable", "a line failed", error)
            return self.stays_put()
        tips = self.tips(first)
        tips, along = tips - tips[0], way / np.linalg.norm(way)
        aside = np.linalg.norm(tips - np.outer(tips @ along, along), axis=1).max()
        require(aside < 0.02 * self.robot.survey.size, "left the line", aside)
        require(np.linalg.norm(tips[-1] - way) < 3e-3, "reached, but not", tips[-1] - way)

    def replace(self) -> None:
        """Give a second move while the first is under way."""
        handle = self.arm.move_to(Target(joints=self.near()), wait=False)
        self.under_way()
        self.arm.move_to(Target(joints=(goal := self.near())))
        require(self.ending(handle.wait) in ("", "replaced"), "a wrong outcome")
        self.arrived(goal)

    def stop(self) -> None:
        """Have another thread stop a job of endless moves."""
        stopper = threading.Thread(target=lambda: (self.under_way(), self.arm.stop()))
        goals = [Target(joints=self.near()) for _ in range(20)]
        stopper.start()
        ending = self.ending(lambda: [self.arm.move_to(goal) for goal in goals])
        stopper.join()
        require(ending == "stopped", "a stop was lost", ending)
        self.stays_put()

    def race(self) -> None:
        """Have two threads ask for a move at once. The arm ends at one that has returned."""
        goals, endings = [self.near(), self.near()], ["", ""]

        def ask(k: int) -> None:
            endings[k] = self.ending(lambda: self.arm.move_to(Target(joints=goals[k])))

        (other := threading.Thread(target=ask, args=[1])).start()
        ask(0)
        other.join()
        require(set(endings) <= {"", "replaced"} and "" in endings, "a wrong outcome", endings)
        done = [goal for goal, ending in zip(goals, endings, strict=True) if not ending]
        self.arrived(min(done, key=lambda goal: np.abs(goal - self.driver.log[-1][1]).max()))

    def switch(self) -> None:
        """Have another law take over in the middle of a move."""
        self.move(lambda: self.arm.set(controller=self.rng.choice(["pd", "osc", "lqr"])))

    def glitch(self) -> None:
        """Spoil a state or two of a move, three times."""

        def spoil() -> None:
            for kind in self.rng.choice(BAD_STATES, 3):
                self.told[-1] += f" {kind}"
                self.under_way()
                self.driver.faults.begin(kind, self.rng.integers(1, 3))

        self.move(spoil)

    def wrap(self) -> None:
        """Take a turn off an angle in the middle of a move."""

        def turn() -> None:
            self.under_way()
            joint = np.eye(self.robot.n)[self.rng.integers(self.robot.n)]
            self.driver.faults.turns = self.rng.choice([-2, 2]) * np.pi * joint

        self.move(turn)

    def slow(self) -> None:
        """Lengthen the period in the middle of a move, as a busy script does."""

        def lengthen() -> None:
            self.under_way()
            self.driver.period *= 1.5 if self.efforts else 3

        try:
            self.move(lengthen)
        except MotionError as error:
            require(error.state == "stalled" and "late" in error.message, "no reason", error)
        self.driver.period = 1 / self.drives.rate

    def outage(self) -> None:
        """Begin a fault that lasts, in the middle of a move. Then mend it, and recover."""
        kinds = [kind for kind in (*BAD_STATES, *BAD_CALLS) if kind != "late"]
        kind, goal, first = self.rng.choice(kinds), self.near(), len(self.driver.log) - 1
        self.told[-1] += f" {kind}"
        handle = self.arm.move_to(Target(joints=goal), wait=False)
        self.until(lambda: np.abs(self.driver.log[-1][2]).max() > 0.15 or handle.done)
        self.allow_silence(_TIMEOUT)
        self.driver.faults.begin(kind)
        ending = self.ending(handle.wait)
        if not ending:
            self.arrived(goal)
        else:
            require(ending == "disconnected", "the caller was not told", ending)
            self.arm.stop()
            require(self.arm.status.state in ("stopped", "moving"), "a false status")
        self.driver.faults.mend()
        self.allow_silence(_PATIENCE)
        self.arm.recover()
        self.arm.wait(0.4)
        self.stays_put()
        self.kept_between(first, goal, 3 * _ASTRAY)

    def kill(self) -> None:
        """Kill a script in the middle of a move. Its loop has a process, which sends the log."""
        context, goal = multiprocessing.get_context("fork"), self.near()
        (ours, theirs), number = context.Pipe(), self.rng.choice([signal.SIGKILL, signal.SIGTERM])
        self.told.append(f"kill {number}")
        self.driver.close = lambda: (self.driver.run_on(0.8), theirs.send(self.driver.log))

        def script() -> None:
            with Arm.driving(self.robot, lambda: self.driver, process=True, **self.settings) as arm:
                arm.set(max_speed=0.002, max_angular_speed=0.002)
                arm.move_to(Target(joints=goal), wait=False)
                arm.wait(0.5)
                os.kill(os.getpid(), number)
                time.sleep(_PATIENCE)

        (child := context.Process(target=script)).start()
        require(ours.poll(_PATIENCE), "a dead script's task went on")
        self.driver.log = ours.recv()
        child.join()
        self.kept_between(0, goal)
        speed = np.abs(self.driver.log[-1][2]).max()
        require(speed < 0.02, "moved with no task", speed)

    def near(self) -> Any:
        """Return joint positions within 0.25 rad of the start, and not where the arm is."""
        q = self.start + self.rng.uniform(-0.25, 0.25, self.robot.n)
        return np.clip(q, self.robot.lower + 0.05, self.robot.upper - 0.05)

    def allow_silence(self, seconds: float) -> None:
        """Change ``state_timeout``, which is long otherwise, since the machine may be busy."""
        loop = self.arm._backend.station.loop
        loop.settings = replace(loop.settings, state_timeout=seconds)

    def until(self, condition: Callable[[], Any]) -> None:
        """Wait for the plant."""
        ends = time.monotonic() + _PATIENCE
        while not condition():
            require(time.monotonic() < ends, "the plant's time stood still")
            time.sleep(0.001)

    def under_way(self) -> None:
        """Let a moment of the plant's time pass."""
        ends = self.plant.t + 0.1
        self.until(lambda: self.plant.t > ends)

    def ending(self, call: Callable[[], Any]) -> str:
        """Return the state that a call raises, or nothing."""
        try:
            call()
        except MotionError as error:
            return error.state
        return ""

    def tips(self, first: int) -> Any:
        """Return where the tip has truly been."""
        return np.array([self.robot.tip_pose(q)[:3, 3] for _, q, _ in self.driver.log[first::4]])

    def arrived(self, goal: Any) -> None:
        """Check a move that has returned."""
        ends = [self.robot.tip_pose(q)[:3, 3] for q in (self.driver.log[-1][1], goal)]
        require((miss := np.linalg.norm(ends[0] - ends[1])) < 2e-3, "reached, but not", miss)

    def kept_between(self, first: int, goal: Any, slack: float = _ASTRAY) -> None:
        """Check that no joint has left the range between where it was and its goal."""
        q = np.array([row[1] for row in self.driver.log[first:]])
        astray = np.maximum(np.minimum(q[0], goal) - q, q - np.maximum(q[0], goal)).max()
        require(astray < slack, "moved where it was not asked", astray)

    def stays_put(self, wait: Callable[[float], None] | None = None) -> None:
        """Check that the tip settles by no more than 1% of the arm's size."""
        first = len(self.driver.log) - 1
        (wait or self.arm.wait)(0.3)
        moved = np.linalg.norm((tips := self.tips(first)) - tips[0], axis=1).max()
        require(moved < 0.01 * self.robot.survey.size, "moved with no task", moved)

    def within_limits(self) -> None:
        """Check positions and speeds in the plant's own time. Servos overshoot a little."""
        t, q, dq = (np.array(column) for column in zip(*self.driver.log, strict=True))
        robot, tips = self.robot, self.tips(0)
        require(np.maximum(robot.lower - q, q - robot.upper).max() < 2e-3, "position limit")
        share = (np.abs(dq) / robot.speed_limit).max()
        require(share <= 1.05, "speed limit", share)
        speeds = np.linalg.norm(np.diff(tips, axis=0), axis=1) / np.diff(t[::4])
        require((share := speeds.max() / self.settings["max_speed"]) < 1.1, "max_speed", share)


def sequence(seed: int) -> tuple[str, str, str]:
    """Run one. Return its first event, the invariant that was broken if any, and the story."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        script, broken = Script(seed), ("", "")
        try:
            script.run()
        except BrokenError as error:
            broken = error.args
        except MotionError as error:
            broken = "a call failed", f"{error.state}: {error}"
    return script.events[0], broken[0], f"{seed}: {'; '.join(script.told)}: {broken[1]}"


def main(seeds: str = "0:2000") -> None:
    """Print each sequence that breaks an invariant, and the counts."""
    first, count = map(int, seeds.split(":"))
    counts = Counter[str]()
    with ProcessPoolExecutor(3) as pool:  # A third fills the cores while a fault is waited out.
        for _, broken, story in pool.map(sequence, range(first, first + count), chunksize=5):
            counts[broken or "none"] += 1
            broken and print(broken, story, flush=True)
    title = f"{count} sequences through Arm, half with a driver's faults"
    print_table(title, ["Invariant broken", "Sequences"], counts.most_common())
