"""The `Arm` class, which checks a script's arguments and sends its calls to a backend."""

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
from arm_control.runtime.backends.driven import DriverBackend
from arm_control.runtime.backends.process import ProcessBackend
from arm_control.runtime.backends.simulated import SimulatedBackend
from arm_control.runtime.calls.records import Snapshot
from arm_control.runtime.setup import Setup, set_up
from arm_control.settings.kinds import FLAG, POSITIVE, choice
from arm_control.settings.vocabulary import DefaultFloat, Settings
from arm_control.view import require_page

# This default marks a rate that was not given. A plain number would overrule a parameter file.
_RATE = DefaultFloat(Settings.rate)


class Arm:
    """A robot arm that a script controls.

    Make an arm with `simulated`, `connect` or `driving`, and use it in a ``with`` block. Units are
    SI, and positions and directions are in the frame of the robot's root link unless a method says
    otherwise. In shapes, n is the number of driven joints.

    A move is checked before it starts, and returns when the arm has arrived. With ``wait=False``,
    it returns a `Handle` as soon as it has begun. A bad argument raises `ArmControlError` and moves
    nothing. Any other failure raises `MotionError`, whose ``state`` names the cause.

    Ctrl-C, SIGTERM, an exception or leaving the block brakes the arm. Any thread may call the
    methods, and a later move replaces an earlier one.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._caller = Caller(backend)
        self._moved = False
        self._page: Any = None
        atexit.register(self.close)
        if backend.real:
            signals.on_termination(self._terminate)

    @classmethod
    def simulated(cls, robot: Any = None, **settings: Any) -> "Arm":
        """Simulate an arm in this process. Simulated time passes only inside the arm's calls.

        Args:
            robot: A `Robot`, or anything that `load_robot` takes. The default is a Panda.
            **settings: Settings by name, such as ``controller`` or ``payload``. ``scene`` may be a
                `Scene` or the path of a file.

        Returns:
            The arm, with its gripper open.

        Raises:
            ArmControlError: The robot cannot be loaded, or a setting is invalid or is one that only
                a ROS node could obey.
        """
        return cls._started(SimulatedBackend, set_up(robot, settings, real=False))

    @classmethod
    def connect(cls, namespace: str = "", timeout: float = 10.0) -> "Arm":
        """Connect over ROS 2 to a running ``arm_controller`` node.

        Args:
            namespace: The node's ROS namespace.
            timeout: How long the node may take to answer, in s.

        Returns:
            The arm, which has the node's robot, settings and scene.

        Raises:
            ArmControlError: ROS 2 is not available, or the node does not answer in time.
        """
        from arm_control.console import require_ros

        require_ros()
        from arm_control.ros.clients.remote import Remote

        return cls(Remote(namespace, POSITIVE.check("timeout", timeout)))

    @classmethod
    def driving(
        cls,
        robot: Any,
        driver: Driver | Callable[[], Driver],
        rate: float = _RATE,
        *,
        process: bool = False,
        **settings: Any,
    ) -> "Arm":
        """Control your own hardware through a `Driver`, with no ROS.

        Args:
            robot: A `Robot`, or anything that `load_robot` takes.
            driver: The driver. With ``process=True``, give a function that makes the driver, which
                is called in the new process.
            rate: The approximate rate of the control loop, in Hz.
            process: Whether the control loop runs in a process of its own, which a busy script
                cannot delay. Otherwise it runs in a thread.
            **settings: Settings by name, as for `simulated`. Their defaults are those for hardware.

        Returns:
            The arm, once the control loop is running.

        Raises:
            ArmControlError: The robot, the driver or a setting is invalid.
            MotionError: The driver fails, or gives no valid state.
        """
        backend: Any = ProcessBackend if FLAG.check("process", process) else DriverBackend
        given = settings if rate is _RATE else {"rate": rate, **settings}
        return cls._started(backend, set_up(robot, given, real=True), driver)

    @classmethod
    def _started(cls, backend: Callable[..., Backend], setup: Setup, *more: Any) -> "Arm":
        """Make an arm on a backend. Open the page and go to a target if the settings say so."""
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
        """Move to a target by any collision-free path, as fast as the limits allow.

        Args:
            target: A `Target` with a position, a pose or joint positions, or a point [x, y, z] for
                the tip, in m. The target must have no velocity, acceleration or wrench.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The target is out of reach or has no free path (``unreachable``), or the
                move ends before the arm arrives.
        """
        return self._move("move", wait, target=target)

    def home(self, wait: bool = True) -> Handle:
        """Move to the robot's home position, or to another that is clear of the scene.

        Args:
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: There is no free path, or the move ends before the arm arrives.
        """
        return self.move_to(Target(joints=self.robot.start(None, self.scene)), wait)

    def move_linear(
        self,
        target: Target | ArrayLike | Sequence[Target],
        speed: float = SPEED,
        blend: float = 0.0,
        wait: bool = True,
    ) -> Handle:
        """Move the tip along straight lines, through one target or several.

        Args:
            target: A point [x, y, z] in m, a `Target` with a position or a pose, or a sequence of
                those.
            speed: The tip's speed along the lines, in m/s.
            blend: The distance within which corners are rounded, in m.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip cannot keep to the lines (``unreachable``), in which case the move
                does not start; or the move ends before the arm arrives.
        """
        return self._move("line", wait, targets=target, speed=speed, blend=blend, arc=False)

    def move_arc(
        self,
        via: Target | ArrayLike,
        target: Target | ArrayLike,
        speed: float = SPEED,
        wait: bool = True,
    ) -> Handle:
        """Move the tip along the circular arc that passes through a point and ends at a target.

        Args:
            via: The point [x, y, z] to pass through, in m. Of a `Target`, only the position is
                used.
            target: The end of the arc: a point [x, y, z] in m, or a `Target` with a position or a
                pose.
            speed: The tip's speed along the arc, in m/s.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip cannot keep to the arc (``unreachable``), in which case the move
                does not start; or the move ends before the arm arrives.
        """
        via, target = tip_targets([via, target])
        if via.position is None:
            raise ArmControlError("via needs a position")
        targets = [Target(via.position), target]
        return self._move("line", wait, targets=targets, speed=speed, blend=0.0, arc=True)

    def move_by(
        self, offset: ArrayLike, frame: str = "root", speed: float = SPEED, wait: bool = True
    ) -> Handle:
        """Move the tip by an offset along a straight line, and keep its orientation.

        The offset is counted from the last goal if the arm is close to it, and otherwise from where
        the arm is. An arm with too few joints to keep its orientation only keeps to the line.

        Args:
            offset: The displacement [x, y, z], in m.
            frame: The axes that the offset is given in: ``"root"`` or ``"tip"``.
            speed: The tip's speed along the line, in m/s.
            wait: Whether to return only when the arm has arrived.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The move fails, as in `move_linear`.
        """
        displacement = as_array(offset, "offset", 3)
        frame = choice("root", "tip").check("frame", frame)
        pose = self.robot.tip_pose(self._look().aim)
        if frame == "tip":
            displacement = pose[:3, :3] @ displacement
        position = pose[:3, 3] + displacement
        # An arm with no joints to spare for its orientation can only keep to the line.
        can_orient = self.robot.survey.pose_rank > self.robot.survey.position_rank
        orientation = to_quaternion(pose[:3, :3]) if can_orient else None
        return self._move("shift", wait, target=Target(position, orientation), speed=speed)

    def move_until_contact(
        self, direction: ArrayLike, force: float = 5.0, distance: float = 0.1, wait: bool = True
    ) -> Handle:
        """Move the tip slowly in a direction, and stop when it touches something.

        Args:
            direction: The direction [x, y, z], in root axes. Its length does not matter.
            force: The force against that direction at which the tip stops, in N.
            distance: The furthest that the tip may travel, in m.
            wait: Whether to return only when the arm has stopped.

        Returns:
            The handle of the move.

        Raises:
            MotionError: Nothing is touched within the distance (``unreachable``), or the tip comes
                to rest and senses too little force (``stalled``).
        """
        return self._move("touch", wait, direction=direction, force=force, distance=distance)

    def press(self, wrench: ArrayLike, seconds: float, wait: bool = True) -> Handle:
        """Approach a surface along a force, and then exert a wrench on it for a time.

        Args:
            wrench: What the tip is to exert, in root axes: a force [x, y, z] in N, or six numbers
                that are a force and then a torque in N·m.
            seconds: How long to press, in s, counted from when the tip senses half of the force.
            wait: Whether to return only when the press is over.

        Returns:
            The handle of the move.

        Raises:
            MotionError: The tip comes to rest and senses too little force (``stalled``), or the
                press ends early.
        """
        return self._move("press", wait, wrench=wrench, seconds=seconds)

    def follow(self, target: Target | ArrayLike) -> None:
        """Send one sample of a stream of targets, and return without waiting for the arm.

        Args:
            target: A point [x, y, z] in m, or a `Target`, which may have a velocity and an
                acceleration.

        Raises:
            MotionError: The arm takes no move, as after a stop, a collision or a fault.
        """
        self._move("follow", True, target=target)

    def grasp(self, force: float | None = None) -> None:
        """Close the gripper on whatever is between its fingers.

        A loose object that is grasped becomes part of the arm's model until `release`.

        Args:
            force: The gripping force, in N. The default is the gripper's own.

        Raises:
            ArmControlError: The robot has no gripper, or the driver cannot move it.
            MotionError: Nothing is between the fingers, or only a fixed obstacle (``empty``).
        """
        self._call("grasp", force=force)

    def release(self, width: float | None = None) -> None:
        """Open the gripper, and return any object that it held to the scene.

        Args:
            width: The distance between the fingertips, in m. By default, the gripper opens fully.

        Raises:
            ArmControlError: There is no gripper, or the width is more than it can open or no more
                than the object that it holds.
            MotionError: The fingers are obstructed (``stalled``), or the object has already fallen
                (``dropped``).
        """
        self._call("release", width=width)

    def add(self, obstacle: Obstacle) -> str:
        """Put an obstacle in the scene, in place of any that has the same name.

        Args:
            obstacle: The obstacle, such as a `Box`. With a ``mass`` it is loose, and can be
                grasped.

        Returns:
            The obstacle's name. An obstacle with no name is given one, such as ``"box 1"``.
        """
        # Making a scene of the argument checks that it is an obstacle.
        (obstacle,) = Scene([obstacle]).for_robot(self.robot)
        return str(self._call("add", obstacle=obstacle.renewed(obstacle.name)))

    def remove(self, name: str) -> None:
        """Take an obstacle out of the scene.

        Args:
            name: The obstacle's name, as `add` returned it.

        Raises:
            ArmControlError: The scene has no obstacle of that name.
        """
        self._call("remove", name=name)

    def set(self, **options: Any) -> None:
        """Change the controller or its options while the arm runs.

        Args:
            **options: New values by name, such as ``controller="osc"``.

        Raises:
            ArmControlError: An option is unknown, is invalid, or cannot change while the arm runs.
                Nothing is then changed.
        """
        # A ping raises if the arm has been closed.
        self._call("ping")
        self._backend.set(options)

    def stop(self) -> None:
        """Brake at once, end every move that was asked for, and return when the arm is at rest.

        Each move that is ended raises `MotionError` with the state ``stopped``. So does the next
        move, grasp or release of another thread or script that was between two moves. An arm that
        is being pushed about is waited for only 5 s.
        """
        self._call("stop")

    def recover(self) -> None:
        """Accept moves again after a collision, or after a fault of the driver or the control law.

        Raises:
            MotionError: The arm still cannot be driven, as when the driver gives no state.
        """
        self._call("recover")

    def wait(self, seconds: float) -> None:
        """Let time pass by the arm's own clock. A move that is under way goes on.

        Args:
            seconds: How long to wait, in s.
        """
        self._call("wait", seconds=seconds)

    @property
    def robot(self) -> Robot:
        """The model of the robot."""
        return self._backend.robot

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
        return self.robot.tip_pose(self.q)

    @property
    def wrench(self) -> Array:
        """The force (N) and torque (N·m) that the world exerts on the tip, in root axes.

        The wrench is the controller's estimate, and has shape (6,).
        """
        return self._look().wrench

    @property
    def status(self) -> Status:
        """The controller's report on the arm and its task."""
        return self._look().status

    @property
    def scene(self) -> Scene:
        """The obstacles, with loose objects where they now are, and the state of the gripper."""
        now = self._look()
        return now.scene.with_poses(now.poses)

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
