"""Seeded sequences of events on MuJoCo, checked against a few invariants.

``stress=FIRST:COUNT`` chooses the seeds, and ``:effort`` after them keeps to torque drives.
``sequence(seed, verbose=True, steered=True)`` tells one of them.
"""

import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from arm_control import (
    ArmControlError,
    ArmControlWarning,
    Box,
    Scene,
    Sphere,
    Target,
    Trajectory,
    make_controller,
)
from arm_control.control.reference.chunks import Chunk
from arm_control.control.reference.jogging import JOG_TIME, Jog, JogJoints
from benchmarks.drives import target_at
from benchmarks.hard_plant import GEARED, HARD, IDEAL, STARTS, HardArm
from benchmarks.servo_plant import INDUSTRIAL, MIT, VELOCITY, ServoArm
from benchmarks.servos import LATE, LAWS, limit_shares
from benchmarks.tables import print_table

SERVOS = (INDUSTRIAL.but(rate=250), LATE, VELOCITY, MIT)
EVENTS = (
    *("point", "pose", "joints", "stream", "trajectory", "stop", "pause"),
    *("push", "hand", "wall", "payload", "scene", "switch"),
)
STREAMS = ("chunks", "hover")
"""Every other sequence ends with one of these."""
STEERING = ("policy", "jog")
"""A steered sequence has two of these among its events."""
SETTLING = 0.6
"""How long after a push or a stop the invariants of a free arm apply again, s."""


class BrokenError(AssertionError):
    """An invariant does not hold. The first argument names it."""


def require(holds: Any, invariant: str, detail: Any = "") -> None:
    """Raise unless it holds."""
    if not holds:
        raise BrokenError(invariant, detail)


def outside(rows: Any, samples: Any) -> float:
    """How far any row lies outside the range of some samples."""
    return float(np.maximum(rows - np.max(samples, 0), np.min(samples, 0) - rows).max())


class Trial:
    """One arm with its drives, a controller and settings, all drawn from a seed."""

    def __init__(self, seed: int, **given: Any) -> None:
        rng = self.rng = np.random.default_rng(seed)
        name, drives = rng.choice(list(STARTS)), rng.choice(["ideal", "geared", "hard"])
        gearing, servos = {"ideal": IDEAL, "geared": GEARED, "hard": HARD}[drives], None
        if (
            "command_interface" not in given
            and (third := np.random.default_rng([seed, 2])).random() < 0.4
        ):
            servos = SERVOS[third.integers(len(SERVOS))]
            drives, servos = (
                ("geared", servos) if drives == "ideal" else (drives, servos.but(gearing=gearing))
            )
            given = {"command_interface": servos.interface, **given}
        # Servos get a sensor, since any law may take over.
        self.plant = (
            ServoArm(name, servos, seed, tool=0.01) if servos else HardArm(name, gearing, seed)
        )
        self.servos, self.sent = servos, list[Any]()
        calibrated = drives != "ideal" and rng.random() < 0.5
        self.robot = self.plant.calibrated() if calibrated else self.plant.robot
        self.options: dict[str, Any] = {"adapt": drives == "hard" or rng.random() < 0.6}
        if rng.random() < 0.4:
            self.options["max_speed"] = round(rng.uniform(0.15, 0.6), 2)
        self.force = 0.05 * 9.81 * self.robot.bodies["mass"].sum()  # a gentle push for this arm
        more = np.random.default_rng([seed, 1])
        if more.random() < 0.15 and not servos:
            self.options["reference"] = "attractor"
        if more.random() < 0.2 and (self.options["adapt"] or calibrated or drives == "ideal"):
            self.options["contact_limit"] = max(round(2 * self.force), 20)
        if more.random() < 0.4:
            self.options["reference"] = "smooth"
        self.options |= given
        self.law, self.start, self.size = rng.choice(LAWS), self.plant.q, self.robot.survey.size
        self.controller = self.make()
        self.told = [f"{name}, {drives}, {'calibrated, ' * calibrated}{self.law}, {self.options}"]
        self.tasks, self.disturbed, self.arrived = list[Any](), -SETTLING, None
        if servos:  # The sensor is tared.
            self.run(0.2)

    def make(self) -> Any:
        """A controller with the law and the settings."""
        return make_controller(
            self.law, self.robot, 1 / (self.servos.rate if self.servos else 500), **self.options
        )

    def run(self, seconds: float, each: Any = None, free: bool = True) -> Any:
        """Close the loop, and check the limits. An arm that is not ``free`` is being pushed."""
        calm = max(round((self.disturbed + SETTLING - self.plant.t) / self.controller.dt), 0)

        def watch(t: float) -> None:
            self.check_arrival()
            each and each(t)

        run, robot = self.plant.run(self.controller, seconds, watch), self.robot
        if self.servos:
            self.sent = [*self.sent[-3:], *run.u]
            shares = limit_shares(self.controller, self.sent, robot)
            require(shares.max() <= 1, "a command's limit", shares)
        else:
            require((np.abs(run.u) <= robot.effort_limit).all(), "effort limit")
        excess = np.maximum(robot.lower - run.q, run.q - robot.upper).max()
        require(excess < 2e-3, "position limit", excess)
        if self.controller.collided:
            require(not free or calm, "false alarm")
            self.controller.recover()
            self.disturbed = self.plant.t
        free = free and not self.controller.reference.stuck  # Its commands go back to it.
        if not free:
            self.disturbed = self.plant.t
        elif calm < len(run.q):
            share = (np.abs(run.dq[calm:]) / robot.speed_limit).max()
            require(share <= (1.05 if self.servos else 1), "speed limit", share)  # They overshoot.
            share = run.speed[calm:].max() / self.options.get("max_speed", np.inf)
            require(share < 1.1, "max_speed", share)
        return run

    def check_arrival(self) -> None:
        """A target that has just been "reached" is met by the plant, in position and angle."""
        task = self.controller.task
        if not task or task is self.arrived or task.outcome != "reached":
            return
        self.arrived, target, pose = task, task.target, self.plant.pose
        if isinstance(task, Chunk | Jog | JogJoints):
            target = Target(joints=self.controller.goal.end.joints)
        if isinstance(target, Trajectory) or target.joints is not None:
            joints = target.points[0, -1] if isinstance(target, Trajectory) else target.joints
            target = target_at(self.robot.tip_pose(joints))
            turn = np.abs(joints - self.plant.q).max()
        elif target.orientation is None:
            turn = 0.0
        else:
            wanted = Rotation.from_quat(target.orientation.copy())
            turn = (wanted.inv() * Rotation.from_matrix(pose[:3, :3])).magnitude()
        miss = np.linalg.norm(pose[:3, 3] - self.robot.survey.onto_plane(target.position))
        # The state that was judged is a few milliseconds old.
        require(miss < 1.2e-3 and turn < np.radians(0.6), "reached, but not", (miss, turn))

    def give(self, target: Any) -> None:
        """Set a target, and keep its task."""
        if (task := self.controller.set_target(target)) not in self.tasks[-1:]:
            self.tasks.append(task)

    def near(self) -> Any:
        """Joint positions within 0.4 rad of the start."""
        q = self.start + self.rng.uniform(-0.4, 0.4, self.robot.n)
        return np.clip(q, self.robot.lower + 0.01, self.robot.upper - 0.01)

    def wait(self) -> None:
        """Let a moment pass, often too short for the last task."""
        self.run(self.rng.choice([0.1, 0.5, 1.2]))

    def point(self) -> None:
        """A point."""
        self.give(self.robot.tip_pose(self.near())[:3, 3])
        self.wait()

    def pose(self) -> None:
        """A pose."""
        self.give(target_at(self.robot.tip_pose(self.near())))
        self.wait()

    def joints(self) -> None:
        """A joint target."""
        self.give(Target(joints=self.near()))
        self.wait()

    def stream(self) -> None:
        """A second of poses at 10 to 100 Hz."""
        q, way, period = (
            self.plant.q,
            self.near() - self.plant.q,
            self.rng.choice([0.01, 0.02, 0.1]),
        )
        self.run(
            1,
            lambda t: self.give(
                target_at(self.robot.tip_pose(q + way * (t // period * period) / 2))
            ),
        )

    def chunks(self) -> None:
        """From rest, a policy's joint targets at 10 to 100 Hz. Each chunk has its own error."""
        self.stop()
        q, period = self.plant.q, self.rng.choice([0.01, 0.02, 0.1])
        t = np.arange(0, 1, period)
        errors = self.rng.normal(0, 0.02, (5, self.robot.n))[(5 * t).astype(int)]
        samples = q + np.outer(t, self.near() - q) + errors
        samples = samples.clip(self.robot.lower + 0.01, self.robot.upper - 0.01)
        run = self.play([Target(joints=sample) for sample in samples], period)
        beyond = outside(run.q, [q, *samples])
        if self.law == "impedance":  # Its spring is at the tip, and leaves the joints to give way.
            tips = [self.robot.tip_pose(row)[:3, 3] for row in (q, *samples)]
            beyond = outside(run.tip, tips) / self.size
        require(beyond <= 0.05 or self.controller.scene, "a stream was passed", beyond)

    def hover(self) -> None:
        """At a pose that it has reached, the samples of a hand that trembles by a millimetre."""
        self.stop()
        self.give(start := target_at(self.plant.pose))
        self.run(1)
        tip, period = self.plant.tip, self.rng.choice([0.01, 0.02, 0.1])
        points = start.position + self.rng.normal(0, 1e-3, (round(1 / period), 3))
        points = [self.robot.survey.onto_plane(point) for point in points]
        run = self.play([Target(point, start.orientation) for point in points], period)
        beyond = outside(run.tip, [tip, start.position, *points])
        require(beyond <= 2e-3, "a hovering tip strayed", beyond)

    def policy(self) -> None:
        """A second of late chunks of joints or poses, a leap and a stale one among them.

        If it begins from rest, the arm stays within the actions, and ends at the last.
        """
        rng, robot, controller = self.rng, self.robot, self.controller
        rested, poses = rng.random(2) < (0.6, 0.3)
        rested and self.stop()
        q, began, late = self.plant.q, self.plant.t, controller.status.late_chunks
        way, period, dt = self.near() - q, rng.choice([0.05, 0.1, 0.3]), rng.choice([0.02, 0.05])
        way /= max(np.abs(way).max() / 0.6, 1)
        sent, starts = list[Any](), list[float]()

        def chunk(rows: Any, start: float) -> Chunk:
            targets = [target_at(robot.tip_pose(row)) for row in rows] if poses else rows
            return Chunk(targets, dt, start)

        def send(t: float) -> None:
            if t < period * len(sent):
                return
            times = t - rng.uniform(0, 0.15) + dt * np.arange(round(0.64 / dt))
            rows = q + np.outer(times.clip(0), way) / 1.5 + rng.normal(0, 0.02, robot.n)
            sent.append(rows.clip(robot.lower + 0.01, robot.upper - 0.01))
            starts.append(began + times[0])
            self.give(chunk(sent[-1], starts[-1]))
            if len(sent) == 2:
                task = controller.task
                controller.set_target(chunk(sent[-1], began - 1))
                with suppress(ArmControlError):
                    controller.set_target(Chunk(sent[-1] + 2, dt))
                require(controller.task is task, "a bad chunk was taken")

        self.run(0.01)  # The controller has a state, even at the start or after a switch.
        runs = [self.steer(1, send)]
        require(controller.status.late_chunks == late + 1, "a stale chunk was not counted")
        if not rested:
            return
        runs.append(self.come_to_rest("chunks ran on"))
        last = sent[np.argmax(starts)][-1]  # Chunks may come out of order.
        if self.law == "impedance" or poses:
            tips = [robot.tip_pose(row)[:3, 3] for row in (q, *np.vstack(sent), last)]
            beyond = max(outside(run.tip, tips) for run in runs) / self.size
            miss = np.linalg.norm(robot.tip_pose(controller.goal.end.joints)[:3, 3] - tips[-1])
        else:
            beyond = max(outside(run.q, [q, *np.vstack(sent)]) for run in runs)
            miss = np.abs(controller.goal.end.joints - last).max()
        require(beyond <= 0.05 or controller.scene, "chunks were passed", beyond)
        told = not controller.task or controller.task.outcome == "failed"
        require(miss < 1e-3 or told, "not at the last action", miss)

    def jog(self) -> None:
        """A jog of the tip or the joints, at times far too fast, whose sender falls silent.

        If it begins from rest, the arm goes no farther than it was asked to, and stops by itself.
        """
        rng, robot = self.rng, self.robot
        rested = rng.random() < 0.6
        rested and self.stop()
        speed, seconds = rng.choice([0.05, 0.2, 1.0]), rng.choice([0.1, 0.6, 2.0])
        frame, period = rng.choice(["root", "tip", "joints"]), rng.choice([0.01, 0.05, 0.15])
        values = speed * rng.uniform(-1, 1, robot.n if frame == "joints" else 6)
        if frame != "joints":
            values *= np.repeat([self.size / 2, rng.integers(2)], 3)
        task = JogJoints(values) if frame == "joints" else Jog(values, str(frame))
        q, tip, sent = self.plant.q, self.plant.tip, list[float]()

        def send(t: float) -> None:
            if t >= period * len(sent):
                sent.append(t)
                self.give(task)

        pose = self.plant.pose
        axes = pose[:3, :3] if frame == "tip" else np.eye(3)
        heading = robot.jacobian(q)[:3] @ values if frame == "joints" else axes @ values[:3]
        walled = rested and rng.spawn(1)[0].random() < 0.5 and self.put_in_the_way(heading)
        sending = self.steer(seconds, send)
        if not rested:
            return
        ending = self.come_to_rest("a jog ran on")
        walled and self.controller.set_scene(None)
        asked = values * (sent[-1] + JOG_TIME)
        if self.law != "impedance":
            self.check_swing(np.vstack([q, sending.q, ending.q]), asked, frame)
        if frame == "joints" and self.law != "impedance":
            excess = np.linalg.norm(self.plant.q - q) - 1.1 * np.linalg.norm(asked)
            require(excess < 0.05, "a jog went too far", excess)
        elif frame != "joints":
            lever = 0.2 * self.size * np.linalg.norm(asked[3:])  # A limit may turn that into this.
            excess = np.linalg.norm(self.plant.tip - tip) - 1.1 * np.linalg.norm(asked[:3]) - lever
            require(excess < 0.03 * self.size, "a jog went too far", excess)

    def put_in_the_way(self, heading: Any) -> bool:
        """Put a slab just ahead of the tip if there is no scene, and return whether one fitted."""
        axis = np.eye(3)[np.abs(heading).argmax()]
        for gap in () if self.controller.scene else np.arange(0.04, 0.3, 0.02):
            centre = self.plant.tip + gap * self.size * np.sign(heading) * axis
            scene = Scene([Box(self.size * (0.4 - 0.36 * axis), centre)])
            if self.robot.clearance(self.plant.q, scene).distance > 0.012:
                self.controller.set_scene(scene)
                return True
        return False

    def check_swing(self, rows: Any, asked: Any, frame: str) -> None:
        """No joint goes much farther than it was jogged, and a tip's jog has no self-motion."""
        if frame == "joints":
            excess = np.ptp(rows, axis=0) - 1.5 * np.abs(asked)
        else:
            rows = rows[:: max(len(rows) // 100, 1)]
            steps = np.diff(rows, axis=0, prepend=rows[:1])
            J = np.array([self.robot.jacobian(q) for q in rows - steps / 2])
            spare = steps - (np.linalg.pinv(J) @ J @ steps[..., None])[..., 0]
            excess = np.ptp(spare.cumsum(axis=0), axis=0)
        require(excess.max() < 0.1, "a jog swung a joint", excess)

    def steer(self, seconds: float, each: Any = None) -> Any:
        """Run, and check that an arm which was clear of itself and of the scene stays so."""
        scene, calm = self.controller.scene, self.plant.t > self.disturbed + SETTLING
        clear = calm and self.robot.clearance(self.plant.q, scene).distance > 0.005
        run = self.run(seconds, each)
        for q in run.q[:: round(0.04 / self.controller.dt)] if clear else ():
            nearest = self.robot.clearance(q, scene)
            require(nearest.distance > 0, "steered into a collision", nearest)
        return run

    def come_to_rest(self, invariant: str) -> Any:
        """With nothing more sent, the motion ends. An arm that is slow gets time to catch up."""
        runs = [self.steer(1.5)]
        while self.controller.goal.timed and len(runs) < 4:
            runs.append(self.steer(1))
        require(not self.controller.goal.timed, invariant, runs[-1].status)
        return SimpleNamespace(**{k: np.vstack([vars(r)[k] for r in runs]) for k in ("q", "tip")})

    def play(self, samples: list[Target], period: float) -> Any:
        """Send a second of samples, and then the last for half a second more."""
        return self.run(1.5, lambda t: self.give(samples[min(int(t / period), len(samples) - 1)]))

    def trajectory(self) -> None:
        """Two points in two seconds."""
        self.give(Trajectory([1, 2], [self.near(), self.near()]))
        self.wait()

    def stop(self) -> None:
        """A stop, after which the arm stays put."""
        self.controller.stop()
        self.run(SETTLING + max(self.disturbed + SETTLING - self.plant.t, 0))
        if self.controller.reference.stuck:  # Its drives were too weak to keep up, and now do.
            self.run(SETTLING)
        self.stays_put(0.6)

    def stays_put(self, seconds: float) -> None:
        """The tip may settle by 1% of the arm's size, and the status tells whether it moves."""
        run = self.run(seconds)
        moved = np.linalg.norm(run.tip - run.tip[0], axis=1).max() / self.size
        require(moved < 0.01, "moved with no task", moved)
        require(
            run.status.state != "holding" or run.speed[-10:].min() < 0.04, "holding, but moving"
        )

    def pause(self) -> None:
        """Time leaps, as when a simulator is paused."""
        self.plant.t += 1.5
        self.disturbed += 1.5
        self.wait()

    def push(self) -> None:
        """A short push in any direction."""
        direction = self.rng.normal(size=3)
        self.plant.push = self.force * direction / np.linalg.norm(direction)
        self.run(0.2, free=False)
        self.plant.push = np.zeros(3)

    def hand(self) -> None:
        """A soft hand draws the tip aside for a second, and lets go."""
        place, way = self.plant.tip, 0.05 * self.size * self.rng.uniform(-1, 1, 3)
        stiffness = self.force / (0.05 * self.size)
        self.run(1, lambda t: self.plant.hand(place + t * way, stiffness), free=False)
        self.plant.push = np.zeros(3)

    def wall(self) -> None:
        """A target a little way into a table that is not in the scene."""
        self.controller.stop()
        self.run(SETTLING)
        self.plant.place_table(0.02 * self.size)
        pose = self.robot.tip_pose(self.plant.q)
        pose[2, 3] -= self.size * self.rng.uniform(0.025, 0.05)
        self.give(target_at(pose))
        run = self.run(7, free=False)
        rate = round(1 / self.controller.dt)
        first, last = slice(5 * rate // 2, 4 * rate), slice(-3 * rate // 2, None)
        early, late = run.force[first].mean(), run.force[last].mean()
        # Under steady efforts, friction may still hand its share over to the table.
        change = np.abs(run.u[last].mean(0) - run.u[first].mean(0))
        steady = not self.servos and (change < self.robot.strength / 1e3).all()
        bounded = late < 1.2 * early + self.force or early < 1 or steady
        require(bounded, "contact force grew", (early, late))
        self.give(target_at(self.robot.tip_pose(self.start)))
        self.plant.place_table(None)

    def payload(self) -> None:
        """An arm that adapts is given up to 3% of its own mass."""
        if self.options["adapt"] and not self.servos:  # A sensor would take it for a push.
            self.plant.carry(self.rng.uniform(0, 0.03) * self.robot.bodies["mass"].sum())
            self.run(0.5, free=False)

    def scene(self) -> None:
        """A ball appears within reach but clear of the arm, or goes."""
        scene = Scene([Sphere(0.04 * self.size, self.robot.tip_pose(self.near())[:3, 3])])
        clear = self.robot.clearance(self.plant.q, scene).distance > 0.05 * self.size
        self.controller.set_scene(scene if clear and not self.controller.scene else None)

    def switch(self) -> None:
        """Another law takes over."""
        self.law = self.rng.choice(LAWS)
        (new := self.make()).take_over(self.controller)
        self.controller = new
        self.told[-1] += f" to {self.law}"

    def finish(self) -> None:
        """Every task ends, and the status agrees with the plant."""
        for _ in range(40):
            run = self.run(0.5)
            if all(task.outcome for task in self.tasks if task):
                break
        require(all(task.outcome for task in self.tasks if task), "no outcome", run.status)
        status = run.status
        if status.goal:
            miss = np.linalg.norm(self.plant.tip - status.goal)
            require(
                abs(miss - status.error) < 1e-3 + 0.005 * run.speed[-1],
                "false error",
                (miss, status),
            )
            require(status.state != "reached" or miss < 1.2e-3, "reached, but not", miss)
            require(status.state in ("reached", "moving") or status.message, "no reason", status)
        self.stop()


def sequence(
    seed: int, verbose: bool = False, steered: bool = False, **given: Any
) -> tuple[str, str, str]:
    """Run a seed's events. Return the arm, the invariant that was broken if any, and the story.

    A ``steered`` sequence has chunks and jogs too, as in the benchmark. Without them, a seed
    replays the fault that the tests keep it for. Further keywords are settings to use in place
    of those that are drawn.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        trial, broken = Trial(seed, **given), ("", "")
        try:
            last = [STREAMS[seed // 2 % 2], "finish"] * (seed % 2)
            events, more = list(trial.rng.choice(EVENTS, 5)), np.random.default_rng([seed, 3])
            for event in more.choice(STEERING, 2) if steered else ():
                events.insert(more.integers(len(events) + 1), event)
            for event in [*events, "finish", *last]:
                trial.told.append(event)
                getattr(trial, event)()
                verbose and print(
                    f"{trial.plant.t:.1f} s, {trial.told[-1]}: {trial.controller.status}"
                )
        except BrokenError as error:
            broken = error.args
    return trial.plant.robot.name, broken[0], f"{seed}: {'; '.join(trial.told)}: {broken[1]}"


def main(seeds: str = "0:2000") -> None:
    """Print each sequence that breaks an invariant, and the counts."""
    first, count, *effort = seeds.split(":")
    chosen = range(int(first), int(first) + int(count))
    one = partial(sequence, steered=True, **{"command_interface": "effort"} if effort else {})
    with ProcessPoolExecutor(2) as pool:
        results = []
        for result in pool.map(one, chosen, chunksize=5):
            results.append(result)
            result[1] and print(*result[1:], flush=True)
    counts = Counter(invariant or "none" for _, invariant, _ in results)
    title = f"{count} sequences on {len({name for name, _, _ in results})} arms"
    print_table(title, ["Invariant broken", "Sequences"], counts.most_common())
