"""The methods of `Arm` that stream to it or jog it, and never wait for its loop."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from arm_control.arm.base import ArmBase
from arm_control.arm.handle import Handle
from arm_control.control.reference.chunks import Chunk, as_actions, as_widths
from arm_control.control.reference.jogging import as_twist
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.frames import as_pose
from arm_control.planning.target import Target
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.calls.arguments import CALLS
from arm_control.runtime.calls.gripping import require_widths


class _Unanswered(threading.local):
    """One thread's calls whose answers it has yet to look at, oldest first."""

    def __init__(self) -> None:
        self.handles = deque[Handle]()


class StreamingArm(ArmBase):
    """The streams and jogs of an `Arm`.

    What only the controller can refuse is raised once its answer has come: in simulation at once,
    and otherwise by the same thread's next stream call or `wait`.
    """

    def __init__(self, backend: Backend) -> None:
        self._unanswered = _Unanswered()
        super().__init__(backend)

    def follow(self, target: Target | ArrayLike, gripper: float | None = None) -> None:
        """Send one sample of a stream of targets, and return at once.

        Args:
            target: A point [x, y, z] in m, a (4, 4) pose, or a `Target`, which may have a velocity
                and an acceleration.
            gripper: The gap between the gripper's pads, in m, or None to leave them as they are.

        Raises:
            ArmControlError: An argument is invalid, or an earlier sample has been refused.
            MotionError: The arm takes no move, as after a stop, a collision or a fault.
        """
        target = CALLS["follow"]["target"].check("target", target)
        if target.joints is not None:
            target.unchecked_positions(self.robot, self.robot.home, self.robot.home)
        if gripper is not None:
            require_widths(self.robot, CALLS["follow"]["gripper"].check("gripper", gripper))
        self._stream("follow", target=target, gripper=gripper)

    def follow_chunk(
        self,
        actions: ArrayLike | Sequence[Target],
        dt: float,
        start: float | None = None,
        gripper: ArrayLike | None = None,
    ) -> None:
        """Send a chunk of a policy's actions, and return at once.

        Actions that are past are dropped, and the rest are blended with earlier chunks by time.
        When the chunks run out, the arm comes to rest at the last action.

        Args:
            actions: Rows of joint positions in rad or m, shape (k, n), or a sequence of targets
                that are all points, all poses or all joint positions. Unless the arm has three
                joints, rows of shape (k, 3) are points, in m.
            dt: The time between two actions, in s.
            start: The `time` that the first action is for, in s. It may be past, and None is now.
            gripper: The gap between the gripper's pads, in m: one for all actions, or shape (k,).

        Raises:
            ArmControlError: This chunk is malformed, or it or an earlier one has a leap. A chunk is
                refused whole, and the others carry on.
            MotionError: The chunk starts before the last stop, or the arm takes no move, as after a
                stop, a collision or a fault.
        """
        given = as_actions(actions)
        if not isinstance(given, list) or given[0].joints is not None:
            Chunk(given, dt, start).check(self.robot, None)
        if gripper is not None:
            gripper = as_widths(gripper, len(given))
            require_widths(self.robot, gripper)
        self._stream("follow_chunk", actions=given, dt=dt, start=start, gripper=gripper)

    def jog(self, twist: ArrayLike, frame: ArrayLike | str = "root") -> None:
        """Move the tip at a velocity for 0.2 s, unless it is given again, and return at once.

        The tip slides along limits and obstacles, and stops short of a singularity.

        Args:
            twist: The velocity [x, y, z] in m/s, or six numbers that are a velocity and then an
                angular velocity about the tip in rad/s. All zeros brake the arm.
            frame: The frame whose axes the twist is given in, as for `move_by`.

        Raises:
            ArmControlError: The twist is malformed, or this or an earlier call's frame is unknown.
            MotionError: The arm takes no move, as after a stop, a collision or a fault.
        """
        if not isinstance(frame, str):
            twist = (as_twist(twist).reshape(2, 3) @ as_pose(frame, "frame")[:3, :3].T).ravel()
            frame = "root"
        self._stream("jog", twist=twist, frame=frame)

    def jog_joints(self, velocities: ArrayLike) -> None:
        """Move the joints at velocities for 0.2 s, unless they are given again, and return at once.

        Args:
            velocities: The joint velocities, in rad/s or m/s, shape (n,).

        Raises:
            ArmControlError: There is not one finite number for each joint.
            MotionError: The arm takes no move, as after a stop, a collision or a fault.
        """
        self._stream("jog_joints", velocities=self.robot.check(velocities, "velocities"))

    def _call(self, call: str, **arguments: Any) -> Any:
        """Make a call that waits, and bring this thread's unanswered stream calls up to date."""
        result = super()._call(call, **arguments)
        if call in ("stop", "recover"):  # Whatever had kept the arm from them has been dealt with.
            self._unanswered.handles.clear()
        elif call == "wait":
            self._raise_refusal()
        return result

    def _stream(self, call: str, **arguments: Any) -> None:
        """Send a call without waiting for it, and raise the first refusal that has come."""
        self._moved = True
        sent = self._caller.begin(call, **arguments)
        self._unanswered.handles.append(sent)
        self._raise_refusal(sent)

    def _raise_refusal(self, sent: Handle | None = None) -> None:
        """Raise the error of this thread's oldest stream call that has been refused, if any has.

        A thread hears of each stop once, and of none that it has made itself.

        Args:
            sent: The call that has just been sent, if any. If there is none, the arm's state is not
                in question, and only a refusal of a call's arguments is raised.
        """
        handles = self._unanswered.handles
        while handles and handles[0].done:
            ticket = (handle := handles[0])._ticket
            error = ticket.error
            if isinstance(error, MotionError) and not sent:
                return
            handles.popleft()
            if isinstance(error, MotionError) and sent:
                heard = ticket.stops != sent._ticket.stops
                if error.state == "replaced" or (error.state == "stopped" and heard):
                    continue
                handles.clear()  # The calls that are on their way meet the same state.
            elif error and handle is not sent:
                raise ArmControlError(f"an earlier {ticket.call} was refused: {error}")
            handle.wait()
