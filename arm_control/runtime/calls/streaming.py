"""The calls of streams and jogs. Each is done as soon as the controller has taken it."""

import math
from collections.abc import Callable

from arm_control.control.reference.chunks import Chunk, require_unrounded
from arm_control.control.reference.ensemble import WIDTHS, Actions
from arm_control.control.reference.jogging import JOG_FRAMES, Jog, JogJoints
from arm_control.control.reference.motions.jog import Velocity
from arm_control.control.reference.steps import Step
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import GoTo
from arm_control.errors import MotionError
from arm_control.maths.arrays import Array, as_array
from arm_control.planning.target import Target
from arm_control.runtime.calls.gripping import Gripping
from arm_control.runtime.loop import ControlLoop


class Streaming:
    """The calls that a sender makes again and again. `Arm` documents their arguments and errors.

    A call that is refused changes nothing, neither for the arm nor for its fingers.

    Args:
        loop: The control loop whose arm is moved.
        gripping: The gripper's calls.
        begin: A function that gives the controller a task for the present call.
        locate: A function that returns a named frame's (4, 4) pose.
    """

    def __init__(
        self,
        loop: ControlLoop,
        gripping: Gripping,
        begin: Callable[[Task], Task],
        locate: Callable[[str], Array],
    ) -> None:
        self._loop = loop
        self._gripping = gripping
        self._begin = begin
        self._locate = locate
        self._stopped = -math.inf  # The stamp of the newest state at the last stop, in s.

    def note_stop(self) -> None:
        """Refuse, from now on, every chunk of a policy that has already looked at the arm."""
        if self._loop.state:
            self._stopped = self._loop.state.t

    def follow(self, target: Target, gripper: float | None) -> None:
        """Give the controller one sample of a stream of targets, for `Arm.follow`."""
        if gripper is not None:
            self._gripping.check_widths(gripper)
        self._begin(GoTo(self._in_root([target])[0]))
        if gripper is not None:
            self._gripping.want_width(gripper)

    def follow_chunk(
        self, actions: Array | list[Target], dt: float, start: float | None, gripper: Array | None
    ) -> None:
        """Give the controller a chunk of actions, for `Arm.follow_chunk`."""
        assert self._loop.state
        now = self._loop.state.t
        if start is None:
            start = now
        else:
            require_unrounded(start, now)
            self._require_no_stop_since(start, now)
        chunk = Chunk(self._in_root(actions) if isinstance(actions, list) else actions, dt, start)
        if gripper is not None:
            self._gripping.check_widths(as_array(gripper, "gripper", len(actions)))
        if chunk.is_past(now):  # The controller only counts it, so the call replaces nothing.
            self._loop.controller.set_target(chunk)
            return
        self._begin(chunk)
        if gripper is not None:
            self._gripping.want_widths(Actions(WIDTHS, gripper[:, None], dt, start))

    def jog(self, twist: Array, frame: str) -> None:
        """Move the tip at a twist for a moment, for `Arm.jog`."""
        if frame not in JOG_FRAMES:
            twist = (twist.reshape(2, 3) @ self._locate(frame)[:3, :3].T).ravel()
            frame = "root"
        self._begin(Jog(twist, frame))

    def jog_joints(self, velocities: Array) -> None:
        """Move the joints at velocities for a moment, for `Arm.jog_joints`."""
        self._begin(JogJoints(velocities))

    def step(self, velocity: Array, frame: str, seconds: float) -> None:
        """Move the tip or the joints as far as a velocity goes in a time, for `ArmEnv`."""
        self._begin(Step(Velocity(velocity, frame), seconds))

    def grip(self, width: float) -> None:
        """Move the fingers to a width, in m, as a stream does, and leave the arm its task."""
        self._gripping.check_widths(width)
        self._gripping.want_width(width)

    def _require_no_stop_since(self, start: float, now: float) -> None:
        """Raise unless a chunk starts at a later state than the last stop. Times are in s."""
        if now < self._stopped:  # The clock has been set back, as when a simulator is reset.
            self._stopped = -math.inf
        if start < self._stopped + self._loop.controller.dt / 2:
            raise MotionError(
                "stopped", "the chunk starts before the arm was told to stop; compute a new one"
            )

    def _in_root(self, targets: list[Target]) -> list[Target]:
        """Return targets in the root frame."""
        frames = {name: self._locate(name) for name in {each.frame for each in targets} if name}
        return [each.placed(frames[each.frame]) if each.frame else each for each in targets]
