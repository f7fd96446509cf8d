"""From what the user asked for to the setpoint of each step."""

from dataclasses import replace

import numpy as np

from arm_control.control.attractor import Attractor
from arm_control.control.neural import NeuralAttractor
from arm_control.control.setpoint import Setpoint
from arm_control.control.stream import Drift, Stream
from arm_control.control.trajectory import Playback, Trajectory
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.planning.inverse_kinematics import Directions, Search
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import ControlOptions

_STOPPING_TIME = 0.05


class Guide:
    """Resolves the task to a goal that the arm can reach, moves it along, and smooths its jumps.

    With ``directions``, points and poses stay in task space. Without, they become joint positions.
    """

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, directions: Directions | None
    ) -> None:
        self._robot, self._dt, self._options, self._directions = robot, dt, options, directions
        self._attractor: Attractor | None = None
        if options.reference == "attractor":
            self._attractor = Attractor(options.attractor_gain, dt)
        elif options.reference == "neural":
            columns = max(robot.n, 6 if directions else 0)
            self._attractor = NeuralAttractor(options.attractor_gain, dt, columns)
        self.task: Target | Trajectory | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the movement so far. The task begins again at the next step."""
        self.pending = True
        self.goal: Setpoint | None = None
        """Where the task ends, or where it last was if it moves."""
        self.search: Search | None = None
        self.playback: Playback | None = None
        self._drift: Drift | None = None
        self._stream = Stream(self._options.max_speed, self._options.max_angular_speed)

    def assign(self, task: Target | Trajectory | None) -> None:
        """Take a checked task. The same one again changes nothing."""
        if task != self.task:
            self.task, self.pending = task, True

    def resume(self, other: "Guide") -> None:
        """Take up another guide's task. A trajectory, or a hold, goes on where it was."""
        self.assign(other.task)
        if not other.pending and not isinstance(other.task, Target):
            self.goal, self.playback, self.pending = other.goal, other.playback, False
            self._calm()

    def update(self, t: float, elapsed: float, q: Array, dq: Array) -> Setpoint:
        """The setpoint for this step."""
        before = (None if self.playback else self.goal), self._drift
        if self.pending:
            self.pending = False
            self._begin(t, q, dq)
        elif self.search and not self.search.done and self.search.advance():
            self._aim()
        if self.playback:
            if setpoint := self.playback.at(t):
                return setpoint
            self.playback, before = None, (self.goal, None)
        if self._drift and t > self._drift.expires:
            self._drift = None

        assert self.goal
        setpoint = _carried(self.goal, self._drift, t)
        if not self._attractor:
            return setpoint
        if self.goal is not before[0] or self._drift is not before[1]:
            old = before[0] and _carried(before[0], before[1], t)
            self._bridge(self._attractor, old, setpoint, q, dq)
        for _ in range(min(round(elapsed / self._dt), 10)):
            self._attractor.advance()
        return replace(setpoint, motion=setpoint.motion + self._attractor.motion())

    def _begin(self, t: float, q: Array, dq: Array) -> None:
        robot, task, previous = self._robot, self.task, self.goal
        was_playing, self.search, self.playback, self._drift = self.playback, None, None, None
        if task is None:
            self._rest_at(np.clip(q + _STOPPING_TIME * dq, robot.lower, robot.upper))
        elif isinstance(task, Trajectory):
            self.playback = Playback(task, robot, t, q, dq)
            self._rest_at(self.playback.end)
            self._calm()
        elif task.joints is not None:
            keeps = previous and previous.rotation is None and not was_playing
            self._rest_at(task.joint_positions(robot, previous.joints if previous and keeps else q))
            if drift := self._stream.add(t, task):
                rates = np.zeros((2, robot.n))
                rates[:, task.joint_indices(robot)] = drift.rates
                self._drift = drift._replace(rates=rates)
        else:
            drift = self._stream.add(t, task)
            # In joint space a stream must stay on one branch of the inverse kinematics.
            start = previous.joints if drift and previous and not self._directions else q
            self.search = Search(robot, task, start, self._directions)
            self._aim()
            if drift and not self.search.shortfall():
                self._drift = drift._replace(rates=self._tip_rates(self.search, drift.rates))

    def _calm(self) -> None:
        if self._attractor:
            self._attractor.start(np.zeros((2, self._robot.n)), np.pi * self._robot.survey.units)

    def _rest_at(self, joints: Array) -> None:
        motion = np.zeros((3, self._robot.n))
        motion[0] = joints
        self.goal = Setpoint(motion, joints)

    def _aim(self) -> None:
        assert self.search
        search, best = self.search, self.search.best
        if not self._directions:
            return self._rest_at(best.q)
        # The classic modes chase the target itself, to show what a singularity does to them.
        as_given = self._options.singularity != "smooth"
        motion = np.zeros((3, 6))
        motion[0, :3] = search.position if as_given else best.position
        self.goal = Setpoint(motion, best.q, search.rotation if as_given else best.rotation)

    def _tip_rates(self, search: Search, rates: Array) -> Array:
        """The tip's velocity and acceleration, in the setpoint's coordinates."""
        size = rates.shape[1]
        if self._directions:
            return np.hstack([rates, np.zeros((2, 6 - size))])
        robot, q = self._robot, search.best.q
        J = robot.jacobian(q)[:size]
        scaled = J * robot.survey.units
        damping = (0.01 * robot.survey.size) ** 2 * np.eye(size)
        inverse = (
            np.linalg.solve(scaled @ scaled.T + damping, scaled).T * robot.survey.units[:, None]
        )
        dq = inverse @ rates[0]
        dJ = (robot.jacobian(q + 1e-6 * dq)[:size] - J) / 1e-6
        return np.array([dq, inverse @ (rates[1] - dJ @ dq)])

    def _bridge(
        self, attractor: Attractor, old: Setpoint | None, new: Setpoint, q: Array, dq: Array
    ) -> None:
        """Restart the attractor, so that the reference carries on from where it was."""
        robot = self._robot
        if old and (old.rotation is None) == (new.rotation is None):
            state = old.motion[:2] + attractor.offset
        else:
            old, state = None, np.array([q, dq])
        if new.rotation is None:
            return attractor.start(state - new.motion[:2], np.pi * robot.survey.units)

        pose, twist = robot.tip_pose(q), robot.jacobian(q) @ dq
        rotation = pose[:3, :3]
        if old is None:
            state = np.array([[*pose[:3, 3], 0, 0, 0], twist])
        elif new.moving and old.rotation is not None:
            rotation = from_rotation_vector(state[0, 3:]) @ old.rotation
        else:
            state[1, 3:] = twist[3:]
        state[0, 3:] = to_rotation_vector(rotation @ new.rotation.T)
        attractor.start(state - new.motion[:2], np.repeat([2 * robot.survey.size, np.pi], 3))


def _carried(goal: Setpoint, drift: Drift | None, t: float) -> Setpoint:
    """A goal, carried along by its drift."""
    if drift is None:
        return goal
    s = t - drift.passes_at
    motion = np.array([[s, s * s / 2], [1.0, s], [0.0, 1.0]]) @ drift.rates + goal.motion
    return Setpoint(motion, goal.joints, goal.rotation, moving=True)
