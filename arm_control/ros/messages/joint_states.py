"""This module assembles the arm's state from ``joint_states``, as real drivers send them."""

import math
from collections.abc import Iterable
from enum import Enum
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import RESET
from arm_control.ros.transport.wire import Decoder

# A stamp that is this much too old, in ns, comes from a new clock and is no late message.
_CLOCK_RESTART = 1_000_000_000
# The forgetting factor of the velocity estimate, from one sample to the next.
_FORGETTING_FACTOR = 0.5


class News(Enum):
    """What a batch of messages brought: nothing, a repeat, a new state, or a non-finite value."""

    NOTHING = 0
    REPEAT = 1
    STATE = 2
    NOT_FINITE = 3


class StateAssembler:
    """Matches joints by name across messages. A state is complete once every joint is new.

    Attributes:
        q: The joint positions of the newest complete state, in rad or m, shape (n,).
        dq: Its velocities, in rad/s or m/s, shape (n,). Those that are not sent are estimated.
    """

    def __init__(self, robot: Robot) -> None:
        self._index = {name: i for i, name in enumerate(robot.joint_names)}
        self._wraps = [joint.kind == "continuous" for joint in robot.joints]
        self._measures_speed = [False] * robot.n
        self.q, self.dq = np.zeros(robot.n), np.zeros(robot.n)
        self.stamp = 0
        """The newest stamp in the state, in ns."""
        self.t = math.nan
        """The state's time, in s. It is the time of reading if a stamp is zero."""
        self._decode = Decoder()
        self.frame = ""
        """The ``frame_id`` of the last message."""
        self.others = dict.fromkeys(robot.held_joints, math.nan)
        """The last position of each joint off the chain."""
        self.heard_at = dict.fromkeys(robot.held_joints, math.nan)
        """The value that ``t`` had when each joint off the chain was last heard of."""
        self.count = 0
        """The number of states that have been completed."""
        self.not_finite_at = math.nan
        """The time of the last message that was not finite."""
        n = robot.n
        self._positions = [math.nan] * n
        self._speeds = [0.0] * n
        self._efforts = [0.0] * n
        self._stamps = [-1] * n
        self._waiting = set(range(n))
        self._times = [0.0] * n
        self._travel = [0.0] * n
        self._spans = [0.0] * n

    @property
    def estimates_velocity(self) -> bool:
        """Whether some joint has come without a velocity."""
        return not math.isnan(self.t) and not all(self._measures_speed)

    @property
    def effort(self) -> Array:
        """Each joint's newest effort, in N·m or N, shape (n,). Missing ones are zero."""
        return np.nan_to_num(self._efforts)

    def missing(self) -> list[str]:
        """Return the names of the joints that the next state is waiting for."""
        return [name for name, i in self._index.items() if i in self._waiting]

    def read(self, messages: Iterable[bytes], now: float) -> News:
        """Take in a batch of messages.

        Args:
            messages: Serialised JointState messages, oldest first.
            now: The time to give to messages that have no stamp, in s.

        Returns:
            What the batch brought. After `News.STATE`, ``q``, ``dq``, ``t`` and ``stamp`` are new.
        """
        news = News.NOTHING
        for message in map(self._decode, messages):
            stamp = message.stamp
            speeds, efforts = message.velocity, message.effort
            was_reset = RESET in message.frame and message.frame != self.frame
            self.frame = message.frame
            for k, (name, position) in enumerate(zip(message.name, message.position, strict=False)):
                i = self._index.get(name)
                if i is None:
                    self._take_other(name, position)
                    continue
                speed = speeds[k] if k < len(speeds) else math.nan
                # ros2_control sends NaN for the velocity of a joint that does not measure it.
                lost = k < len(speeds) and self._measures_speed[i] and not math.isfinite(speed)
                if not math.isfinite(position) or math.isinf(speed) or lost:
                    self.not_finite_at = stamp * 1e-9 if stamp else now
                    news = news if news is News.STATE else News.NOT_FINITE
                    break
                if was_reset or not stamp or not 0 <= self._stamps[i] - stamp < _CLOCK_RESTART:
                    self._update(i, stamp, stamp * 1e-9 if stamp else now, position, speed)
                    self._efforts[i] = efforts[k] if k < len(efforts) else 0.0
                elif stamp == self.stamp and news is News.NOTHING:
                    news = News.REPEAT
            if not self._waiting:
                news = News.STATE
                self._waiting = set(self._index.values())
                self.q, self.dq = np.array(self._positions), np.array(self._speeds)
                self.stamp = max(self._stamps)
                self.count += 1
                self.t = self.stamp * 1e-9 if min(self._stamps) else now
        return news

    def take_others(self, message: Any) -> None:
        """Take the joints off the chain from a JointState that a gripper's own node has sent."""
        for name, position in zip(message.name, message.position, strict=False):
            self._take_other(name, position)

    def _take_other(self, name: str, position: float) -> None:
        """Take the position of a joint off the chain, in rad or m, if the robot has that joint."""
        if name in self.others and math.isfinite(position):
            self.others[name] = position
            self.heard_at[name] = self.t

    def _update(self, i: int, stamp: int, t: float, position: float, speed: float) -> None:
        """Store joint i's sample. Unwrap its position, and estimate a speed that is NaN."""
        moved = position - self._positions[i]
        span = t - self._times[i]
        if self._wraps[i] and abs(moved) > math.pi:  # Some drivers wrap a continuous joint.
            left = math.remainder(moved, math.tau)
            if abs(left) < 0.5:
                position = self._positions[i] + left
                moved = left
        self._measures_speed[i] = not math.isnan(speed)
        if math.isnan(speed) and (math.isnan(moved) or span < 0):
            speed = 0.0
        elif math.isnan(speed):
            # Averaging distance and time separately stands up to jitter in arrival times.
            # Unstamped states that are read together count as one.
            kept = _FORGETTING_FACTOR if span else 1.0
            self._travel[i] = kept * self._travel[i] + moved
            self._spans[i] = kept * self._spans[i] + span
            speed = self._travel[i] / self._spans[i] if self._spans[i] > 1e-5 else self._speeds[i]
        self._positions[i] = position
        self._speeds[i] = speed
        self._stamps[i] = stamp
        self._times[i] = t
        self._waiting.discard(i)
