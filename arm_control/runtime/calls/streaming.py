"""The calls of streams and jogs. Each is done as soon as the controller has taken it."""

from collections.abc import Callable

from arm_control.control.reference.chunks import Chunk
from arm_control.control.reference.ensemble import WIDTHS, Actions
from arm_control.control.reference.jogging import JOG_FRAMES, Jog, JogJoints
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import GoTo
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
        start = now if start is None else start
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

    def grip(self, width: float) -> None:
        """Move the fingers to a width, in m, as a stream does, and leave the arm its task."""
        self._gripping.check_widths(width)
        self._gripping.want_width(width)

    def _in_root(self, targets: list[Target]) -> list[Target]:
        """Return targets in the root frame."""
        frames = {name: self._locate(name) for name in {each.frame for each in targets} if name}
        return [each.placed(frames[each.frame]) if each.frame else each for each in targets]
