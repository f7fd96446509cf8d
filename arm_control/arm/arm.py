"""The `Arm` class, which checks a script's arguments and sends its calls to a backend."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from arm_control.arm.handle import Lesson
from arm_control.arm.moving import MovingArm
from arm_control.control.registry import with_law_named
from arm_control.drivers.opening import find_device
from arm_control.drivers.protocol import Driver
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import Tool
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.backends.driven import DriverBackend
from arm_control.runtime.backends.process import ProcessBackend
from arm_control.runtime.backends.simulated import SimulatedBackend
from arm_control.runtime.setup import Setup, set_up
from arm_control.settings.kinds import FLAG, POSITIVE
from arm_control.settings.vocabulary import DefaultFloat, Settings
from arm_control.settings.ways import DRIVING, OPEN, SIMULATED
from arm_control.view import require_page

# This default marks a rate that was not given. A plain number would overrule a parameter file.
_RATE = DefaultFloat(Settings.rate)


class Arm(MovingArm):
    """A robot arm that a script controls.

    Make an arm with `simulated`, `open`, `connect` or `driving`, and use it in a ``with`` block.
    Units are SI, and positions and directions are in the frame of the robot's root link unless a
    method says otherwise. In shapes, n is the number of driven joints.

    A move is checked before it starts, and returns when the arm has arrived. With ``wait=False``,
    it returns a `Handle` as soon as it has begun. A bad argument raises `ArmControlError` and moves
    nothing. Any other failure raises `MotionError`, whose ``state`` names the cause.

    Ctrl-C, SIGTERM, an exception or leaving the block brakes the arm. Any thread may call the
    methods, and a later move replaces an earlier one.
    """

    @classmethod
    def simulated(cls, robot: Any = None, **settings: Any) -> "Arm":
        """Simulate an arm in this process. Simulated time passes only inside the arm's calls.

        Args:
            robot: A `Robot`, or anything that `load_robot` takes. The default is a Panda.
            **settings: Settings by name, such as ``controller`` or ``payload``. ``scene`` may be a
                `Scene`, and ``tool`` a `Tool`, or either the path of a file. ``controller`` may be
                a subclass of `Controller`.

        Returns:
            The arm, with its gripper open.

        Raises:
            ArmControlError: The robot cannot be loaded, or a setting is invalid or is one that only
                a ROS node could obey.
        """
        return cls._started(SimulatedBackend, set_up(robot, settings, SIMULATED))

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
        return cls._started(backend, set_up(robot, given, DRIVING), driver)

    @classmethod
    def open(cls, driver: str, robot: Any = None, **settings: Any) -> "Arm":
        """Control a real arm through its vendor's library, from a process of its own, with no ROS.

        Opening the arm does not move it, and after closing its drives go on holding it.

        Args:
            driver: The kind of arm and its address, as ``KIND:ADDRESS``. Examples are
                ``"so101:/dev/ttyACM0"``, ``"franka:172.16.0.2"``, ``"ur5e:192.168.1.10"`` and
                ``"lerobot:TYPE:PORT"``.
            robot: A `Robot`, or anything that `load_robot` takes. The default is the kind's own.
            **settings: Settings by name, as for `driving`. The kind gives the defaults of ``tip``,
                ``rate``, ``command_interface`` and the limits.

        Returns:
            The arm, once the control loop is holding it.

        Raises:
            ArmControlError: The kind's library or description is not installed, a setting is
                invalid, or no arm of this kind can be used at the address.
            MotionError: The arm reports a fault as it is switched on.
        """
        device = find_device(driver)
        setup = set_up(robot, {**settings, "driver": str(device)}, OPEN)
        make_driver = partial(device.open, setup.robot, setup.settings)
        return cls._started(ProcessBackend, setup, make_driver)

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

    def grasp(self, force: float | None = None) -> None:
        """Close the gripper on whatever is between its pads, or switch a suction tool on.

        A suction tool takes the loose object that its tip touches. A loose object that is grasped
        becomes part of the arm's model until `release`.

        Args:
            force: The gripping force, or the weight that a suction tool is to bear, in N. The
                default is the gripper's own, or enough for the object.

        Raises:
            ArmControlError: The robot has no gripper, its stroke cannot be found, or the driver
                cannot move it.
            MotionError: Nothing is there to grasp, or only a fixed obstacle (``empty``).
        """
        self._call("grasp", force=force)

    def release(self, width: float | None = None) -> None:
        """Open the gripper or switch a suction tool off, and return what it held to the scene.

        Args:
            width: The gap between the pads, in m. By default, the gripper opens fully. A suction
                tool takes none.

        Raises:
            ArmControlError: There is no gripper, or the width is more than it can open or no more
                than the object that it holds.
            MotionError: The fingers are obstructed (``stalled``), or the object has already fallen
                (``dropped``).
        """
        self._call("release", width=width)

    def teach(self) -> Lesson:
        """Let a hand lead the arm until `stop`, and return as soon as it can be led.

        The arm bears its own weight, and its limits and obstacles hold as ever. The gripper can be
        worked meanwhile. A move or a fault also ends the teaching, and the arm's own law then holds
        it again.

        Returns:
            The handle, whose ``trajectory`` is what was shown.

        Raises:
            ArmControlError: The arm cannot be led. Position, velocity and MIT drives hold their
                place against a hand unless there is a wrist sensor, and a passive joint would fall.
        """
        return cast(Lesson, self._move("teach", False))

    def set_tool(self, tool: Tool | None) -> None:
        """Put a tool on the robot's tip, in place of any other, or with None take it off.

        From then on the tool's tip is the tip, for targets, `pose` and `wrench` alike, and `robot`
        has the tool's shapes and mass. A move that is under way ends as ``replaced``, and the arm
        stays where it comes to rest.

        Args:
            tool: The `Tool`, or None.

        Raises:
            ArmControlError: The tool would be in a collision or is too heavy for a joint, or the
                arm holds something. Nothing is then changed.
        """
        self._call("set_tool", tool=tool)
        self._look()  # A backend in another process learns of its new robot from a snapshot.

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
        self._backend.set(with_law_named(options))

    def stop(self) -> None:
        """Brake at once, end every move that was asked for, and return when the arm is at rest.

        Each move that is ended raises `MotionError` with the state ``stopped``. So does the next
        move, grasp or release of another thread or script that was between two moves. An arm that
        is being pushed about is waited for only 5 s.
        """
        self._call("stop")

    def recover(self) -> None:
        """Accept moves again after a collision, or after a fault of the driver or the control law.

        A driver that has a ``recover`` method first clears the arm's own error.

        Raises:
            MotionError: The arm still cannot be driven, as when the driver gives no state.
        """
        self._call("recover")

    def tare(self) -> None:
        """Zero the wrist sensor, and return once its bias is measured. The tip must touch nothing.

        Raises:
            ArmControlError: There is no wrist sensor, or the arm is pressing.
        """
        self._call("tare")

    def wait(self, seconds: float) -> None:
        """Let time pass by the arm's own clock. A move that is under way goes on.

        Args:
            seconds: How long to wait, in s.
        """
        self._call("wait", seconds=seconds)
        self._raise_refusal()

    def __enter__(self) -> "Arm":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
