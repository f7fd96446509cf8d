"""`Arm`. It checks arguments, and leaves all else to the executive."""

import atexit
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from numpy.typing import ArrayLike

from arm_control.arm import signals
from arm_control.arm.handle import Caller, Handle
from arm_control.control.status import Status
from arm_control.drivers.protocol import Driver
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import Obstacle, Scene
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
from arm_control.planning.lines.plan import SPEED, tip_targets
from arm_control.planning.target import Target
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.backends.driven import Driven
from arm_control.runtime.backends.process import Separate
from arm_control.runtime.backends.simulated import Simulated
from arm_control.runtime.calls.records import Snapshot
from arm_control.runtime.setup import Setup, set_up
from arm_control.settings.kinds import FLAG, POSITIVE, choice
from arm_control.settings.vocabulary import Settings, Unasked
from arm_control.view import require_page

_RATE = Unasked(Settings.rate)  # As a plain default, it would overrule a parameter file.


class Arm:
    """An arm to script. Get one from `simulated`, `connect` or `driving`, in a ``with`` block.

    A move is checked before it starts, and returns when the arm has arrived; with ``wait=False``
    it returns a `Handle` at once. A failure raises `MotionError`. Ctrl-C, SIGTERM, an exception or
    leaving the block brakes the arm. Any thread may call it.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend, self._caller, self._moved = backend, Caller(backend), False
        self._page: Any = None
        atexit.register(self.close)
        if backend.real:
            signals.on_termination(self._terminate)

    @classmethod
    def simulated(cls, robot: Any = None, **settings: Any) -> "Arm":
        """Simulate an arm in this process, by default a Panda. Time passes only inside calls.

        A setting that only a node could obey raises.
        """
        return cls._started(Simulated, set_up(robot, settings, real=False))

    @classmethod
    def connect(cls, namespace: str = "", timeout: float = 10.0) -> "Arm":
        """Use a running ``arm_controller``, which must answer within ``timeout`` seconds."""
        from arm_control.console import require_ros

        require_ros()
        from arm_control.ros.clients.remote import Remote

        return cls(Remote(namespace, POSITIVE.check("timeout", timeout)))

    @classmethod
    def driving(
        cls, robot: Any, driver: Driver | Callable[[], Driver], rate: float = _RATE, *,
        process: bool = False, **settings: Any,
    ) -> "Arm":  # fmt: skip
        """Drive your own hardware through a `Driver`, with no ROS, at about ``rate`` Hz.

        The loop has a thread. With ``process=True`` it has a process, which a busy script cannot
        delay, and ``driver`` is then a function that makes the driver there.
        """
        backend: Any = Separate if FLAG.check("process", process) else Driven
        given = settings if rate is _RATE else {"rate": rate, **settings}
        return cls._started(backend, set_up(robot, given, real=True), driver)

    @classmethod
    def _started(cls, backend: Callable[..., Backend], setup: Setup, *more: Any) -> "Arm":
        """Make a backend, and then open the page and reach the target if settings ask for them."""
        if shown := setup.settings.wants_page:
            require_page()
            from arm_control.runtime.backends.script_page import ScriptPage

        arm = cls(backend(setup, *more))
        try:
            arm._page = ScriptPage(arm._backend) if shown else None
            if setup.settings.target:
                arm.move_to(setup.settings.target)
        except BaseException:
            arm.close()
            raise
        return arm

    def move_to(self, target: Target | ArrayLike, wait: bool = True) -> Handle:
        """Go to a point, a pose or joint positions by any free way, as fast as the limits allow."""
        return self._move("move", wait, target=target)

    def home(self, wait: bool = True) -> Handle:
        """Go to the robot's home, or to one that is clear of the scene."""
        return self.move_to(Target(joints=self.robot.start(None, self.scene)), wait)

    def move_linear(
        self, target: Target | ArrayLike | Sequence[Target], speed: float = SPEED,
        blend: float = 0.0, wait: bool = True,
    ) -> Handle:  # fmt: skip
        """Keep to straight lines through one target or several, at ``speed`` m/s, or do not start.

        Corners are rounded within ``blend`` metres.
        """
        return self._move("line", wait, targets=target, speed=speed, blend=blend, arc=False)

    def move_arc(
        self, via: Target | ArrayLike, target: Target | ArrayLike, speed: float = SPEED,
        wait: bool = True,
    ) -> Handle:  # fmt: skip
        """Keep to the arc through the point ``via`` to a target, or do not start."""
        via, target = tip_targets([via, target])
        if via.position is None:
            raise ArmControlError("via needs a position")
        targets = [Target(via.position), target]
        return self._move("line", wait, targets=targets, speed=speed, blend=0.0, arc=True)

    def move_by(
        self, offset: ArrayLike, frame: str = "root", speed: float = SPEED, wait: bool = True
    ) -> Handle:
        """Go along a straight line, in ``root`` or ``tip`` axes, keeping the orientation."""
        way, frame = as_array(offset, "offset", 3), choice("root", "tip").check("frame", frame)
        pose = self.robot.tip_pose(self._look().aim)
        place = pose[:3, 3] + (pose[:3, :3] @ way if frame == "tip" else way)
        # An arm with no joints to spare for its orientation can only keep to the line.
        turns = self.robot.survey.pose_rank > self.robot.survey.position_rank
        turn = to_quaternion(pose[:3, :3]) if turns else None
        return self.move_linear(Target(place, turn), speed, wait=wait)

    def move_until_contact(
        self, direction: ArrayLike, force: float = 5.0, distance: float = 0.1, wait: bool = True
    ) -> Handle:
        """Feel slowly along a direction, and stop at ``force`` N. Raise after ``distance`` m."""
        return self._move("touch", wait, direction=direction, force=force, distance=distance)

    def press(self, wrench: ArrayLike, seconds: float, wait: bool = True) -> Handle:
        """Approach along a force, and once a surface is met, exert the wrench for some seconds."""
        return self._move("press", wait, wrench=wrench, seconds=seconds)

    def follow(self, target: Target | ArrayLike) -> None:
        """Give one sample of a stream. It returns at once."""
        self._move("follow", True, target=target)

    def grasp(self, force: float | None = None) -> None:
        """Close on whatever is there, with ``force`` N or the usual. Raise if nothing is."""
        self._call("grasp", force=force)

    def release(self, width: float | None = None) -> None:
        """Open the gripper, to ``width`` m or fully. What it held returns to the scene."""
        self._call("release", width=width)

    def add(self, obstacle: Obstacle) -> str:
        """Put a thing in the scene, in place of any of its name. Return that name."""
        (obstacle,) = Scene([obstacle]).for_robot(self.robot)  # A scene refuses anything else.
        return str(self._call("add", obstacle=obstacle.renewed(obstacle.name)))

    def remove(self, name: str) -> None:
        """Take a thing out of the scene."""
        self._call("remove", name=name)

    def set(self, **options: Any) -> None:
        """Change the controller, or its options."""
        self._call("ping")  # which raises if the arm has been closed
        self._backend.set(options)

    def stop(self) -> None:
        """Brake at once, end every move that was asked for, and return when the arm is at rest."""
        self._call("stop")

    def recover(self) -> None:
        """Take moves again after a collision, or a fault of the driver or the law."""
        self._call("recover")

    def wait(self, seconds: float) -> None:
        """Let time pass, by the arm's own clock."""
        self._call("wait", seconds=seconds)

    @property
    def robot(self) -> Robot:
        """The model."""
        return self._backend.robot

    @property
    def time(self) -> float:
        """The stamp of the newest state, s, as the driver gave it."""
        return self._look().t

    @property
    def dq(self) -> Array:
        """The joints' velocities: as measured, or else from the last two positions."""
        return self._look().dq

    @property
    def q(self) -> Array:
        """The joints' positions."""
        return self._look().q

    @property
    def pose(self) -> Array:
        """The tip's (4, 4) pose."""
        return self.robot.tip_pose(self.q)

    @property
    def wrench(self) -> Array:
        """What the world exerts on the tip, in root axes."""
        return self._look().wrench

    @property
    def status(self) -> Status:
        """The controller's report."""
        return self._look().status

    @property
    def scene(self) -> Scene:
        """The obstacles, with loose objects where they now are, and the state of the gripper."""
        now = self._look()
        return now.scene.with_poses(now.poses)

    def close(self) -> None:
        """Brake the arm if it is at this script's task, and leave it. A ``with`` block does so."""
        caller = self._caller
        if not caller.closed:
            atexit.unregister(self.close)
            try:
                with suppress(MotionError):  # An arm that is lost has been stopped already.
                    self._moved and caller.call("leave")
            finally:
                caller.closed = True
                with ExitStack() as stack:  # The arm is left safe, whatever becomes of the page.
                    stack.callback(signals.forget, self._terminate)
                    stack.callback(self._backend.close)
                    if self._page:
                        self._page.close()

    def __enter__(self) -> "Arm":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _terminate(self) -> None:
        """Brake without waiting, and let no thread of the script move the arm again."""
        self._caller.terminated = True
        with suppress(MotionError):
            self._caller.begin("leave")

    def _call(self, call: str, **arguments: Any) -> Any:
        return self._caller.call(call, **arguments)

    def _move(self, call: str, wait: bool, **arguments: Any) -> Handle:
        wait, self._moved = FLAG.check("wait", wait), True
        handle = self._caller.begin(call, **arguments)
        handle.wait() if wait else handle.await_start()
        return handle

    def _look(self) -> Snapshot:
        return self._call("look")
