"""The part of `Arm` that holds the connection to a backend, and reads the arm's state."""

import atexit
import os
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

from arm_control.arm import signals
from arm_control.arm.handle import Caller, Handle
from arm_control.control.status import Status
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import Tool
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.backends.recorder import Recorder
from arm_control.runtime.calls.records import Snapshot
from arm_control.settings.kinds import FLAG


class ArmBase:
    """The connection of an `Arm` to its backend, and the properties that it reads from there."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._caller = Caller(backend)
        self._moved = False
        self._page: Any = None
        self._recorders = list[Recorder]()
        atexit.register(self.close)
        if backend.real:
            signals.on_termination(self._terminate)

    @property
    def robot(self) -> Robot:
        """The model of the robot, with its tool."""
        return self._backend.robot

    @property
    def tool(self) -> Tool | None:
        """The tool that the arm carries, or None."""
        return self._look().tool

    @property
    def time(self) -> float:
        """The time stamp of the newest state, in s, as the driver gave it."""
        return self._look().t

    @property
    def dq(self) -> Array:
        """The joint velocities, in rad/s or m/s, with shape (n,).

        If the driver measures no velocities, they are found from the last two positions.
        """
        return self._look().dq

    @property
    def q(self) -> Array:
        """The joint positions, in rad or m, with shape (n,)."""
        return self._look().q

    @property
    def pose(self) -> Array:
        """The tip's pose in the root frame, as a (4, 4) homogeneous transform in m."""
        q = self.q  # This comes first, as it also brings the robot's tool up to date.
        return self.robot.tip_pose(q)

    @property
    def wrench(self) -> Array:
        """The force (N) and torque (N·m) that the world exerts on the tip, in root axes.

        The wrench is the controller's estimate, and has shape (6,).
        """
        return self._look().wrench

    @property
    def width(self) -> float | None:
        """The gap between the gripper's pads, in m, or None if the robot has no gripper.

        Fingers that a driver has not yet measured are taken to be open.
        """
        hand = self._look().scene.hand
        return self._known_width(hand.width if hand else None)

    @property
    def status(self) -> Status:
        """The controller's report on the arm and its task."""
        return self._look().status

    @property
    def scene(self) -> Scene:
        """The obstacles, with loose objects where they now are, and the state of the gripper."""
        now = self._look()
        return now.scene.with_poses(now.poses)

    def record(self, path: str | os.PathLike[str]) -> AbstractContextManager[object]:
        """Record the arm from now until the end of a ``with`` block, or until the arm is closed.

        The recording has the states, the actions as they were given, the commands, the gripper's
        width, the scene and the status. It is written on the script's machine, and
        `load_recording` reads it. If the disk fills, it ends with a warning and the arm goes on.

        Args:
            path: A new or empty folder.

        Returns:
            The context manager that ends the recording.

        Raises:
            ArmControlError: The folder is not new or empty, or cannot be written.
        """
        if not (isinstance(path, str | os.PathLike) and os.fspath(path)):
            raise ArmControlError(f"record takes the path of a new folder, got {path!r}")
        self._look()  # Earlier calls are not recorded, and the robot has its present tool.
        self._recorders.append(recorder := Recorder(self._backend, path))
        ending = ExitStack()
        ending.callback(self._end_recording, recorder)
        return ending

    def close(self) -> None:
        """Brake the arm if it is carrying out this script's move, and disconnect from it.

        Leaving a ``with`` block closes the arm, and so does the end of the program. Closing it
        again does nothing.
        """
        caller = self._caller
        if not caller.closed:
            atexit.unregister(self.close)
            try:
                with suppress(MotionError):  # An arm that is lost has been stopped already.
                    if self._moved:
                        caller.call("leave")
            finally:
                caller.closed = True
                with ExitStack() as stack:  # The arm is left safe, whatever becomes of the page.
                    stack.callback(signals.forget, self._terminate)
                    stack.callback(self._backend.close)
                    for recorder in self._recorders:
                        stack.callback(recorder.close)
                    if self._page:
                        self._page.close()

    def _end_recording(self, recorder: Recorder) -> None:
        try:
            with suppress(MotionError):  # Every call so far is then in the recording.
                self._look()
        finally:
            recorder.close()
            self._recorders.remove(recorder)

    def _known_width(self, measured: float | None) -> float | None:
        if not (gripper := self.robot.shapes.gripper):
            return None
        return float(gripper.resting if measured is None else measured)

    def _terminate(self) -> None:
        """Brake without waiting, and let no thread of the script move the arm again."""
        self._caller.terminated = True
        with suppress(MotionError):
            self._caller.begin("leave")

    def _call(self, call: str, **arguments: Any) -> Any:
        return self._caller.call(call, **arguments)

    def _move(self, call: str, wait: bool, **arguments: Any) -> Handle:
        """Send a move, and wait until it has ended or, without ``wait``, until it has begun."""
        wait = FLAG.check("wait", wait)
        self._moved = True
        handle = self._caller.begin(call, **arguments)
        if wait:
            handle.wait()
        else:
            handle.await_start()
        return handle

    def _look(self) -> Snapshot:
        """Return a snapshot of the arm as it is now."""
        return self._call("look")
