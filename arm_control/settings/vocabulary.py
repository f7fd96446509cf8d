"""This module declares every setting, with its default, kind and help text. No other does."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from arm_control.errors import ArmControlError, unknown
from arm_control.settings.kinds import (
    FLAG,
    LINKS,
    NAMES,
    NAMESPACE,
    NOT_NEGATIVE,
    PATH,
    POSITIVE,
    TEXT,
    TOPIC,
    VECTORS,
    Kind,
    between,
    choice,
    choices,
    numbers,
    optional,
    whole,
)
from arm_control.settings.topic_patterns import PATTERNS, alternatives

G = TypeVar("G", bound="Group")
C = TypeVar("C", bound="ControlOptions")

CONTROLLERS = ("pd", "osc", "lqr", "ilqr", "mpc")
"""The names of the stiff controllers, which ``arm_control compare`` sets against each other."""
IMPEDANCE = "impedance"
COMMON = (
    "robot",
    "tip",
    "controller",
    "target",
    "max_speed",
    "command_interface",
    "adapt",
    "calibration",
    "scene",
    "stiffness",
    "record",
)
"""The settings that most people need, which the help and the manual list first."""
AXES = ("x", "y", "z", "rx", "ry", "rz")
EFFORT, POSITION, VELOCITY, MIT = INTERFACES = ("effort", "position", "velocity", "mit")
PRESETS = ("ur", "franka", "kinova", "xarm", "lite6", "lbr", "openarm")
"""The names of the presets, each of which is a file in ``config/presets/``."""
AT_START = ("drives_add_gravity", "command_interface", "wrench_topic")
"""The controller's options that describe the hardware, and so cannot change while it runs."""
_EFFORT_TOPIC = "effort_controller/commands"
FROM_TOPIC = "robot_description"
"""The value of ``robot`` that makes a node read the URDF from the topic of that name."""
_POSITIVE_EACH = optional(numbers("a positive number, or one for each joint", each=POSITIVE))

_JOINTS = optional(numbers("a list with a number for each joint"))
POINT = numbers("[x, y, z], three finite numbers", lambda n: n == 3, between(-1e9, 1e9))
STIFFNESS = numbers(
    "one, two or six numbers, zero or more", lambda n: n in (1, 2, 6), between(0, 1e9)
)


def _or_empty(kind: Kind[str]) -> Kind[str]:
    """Make a kind of text that may also be none, which is held as empty text."""
    return Kind(kind.expected, lambda value: optional(kind).convert(value) or "")


def _two_services(value: Any) -> str:
    """Convert a value to the names of two services, with a comma between them."""
    names = alternatives(PATTERNS.convert(value))
    if len(names) != 2:
        raise ValueError
    return ", ".join(map(TOPIC.convert, names))


_OPTIONAL_TOPIC = _or_empty(TOPIC)
_WEIGHT = between(0, 1e12)
_NOT_NEGATIVE_EACH = optional(
    numbers("a number, zero or more, or one for each joint", each=between(0, 1e9))
)
_ENCODER_STEPS = optional(
    numbers(
        "the size of a step, from 0 to 0.5 rad or m, or one for each joint", each=between(0, 0.5)
    )
)


def _controller(value: Any) -> str:
    """Convert a value to a built-in controller's name in lower case, or to ``module:Class``."""
    name = TEXT.convert(value)
    name = name.lower() if name.lower() in (*CONTROLLERS, IMPEDANCE) else name
    if name not in (*CONTROLLERS, IMPEDANCE) and not re.fullmatch(r"[\w.]+:\w+", name):
        raise unknown("controller", name, [*CONTROLLERS, IMPEDANCE, "module:Class"])
    return name


class DefaultFloat(float):
    """A default number, marked so that it can be told from the same number given by a user."""


def setting(default: Any, kind: Kind[Any], meaning: str, only: str = "") -> Any:
    """Declare a setting as a field of a `Group`.

    Args:
        default: The value that the setting has when it is not given.
        kind: The kind of value that the setting takes.
        meaning: The help text. It has no final full stop, because the help appends to it.
        only: The controllers that use the setting, separated by spaces. Empty means all.

    Returns:
        The dataclass field.
    """
    metadata = {"kind": kind, "meaning": meaning, "only": tuple(only.split())}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Group:
    """A frozen group of settings, which are converted and checked when the group is made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, DefaultFloat):
                value = field.metadata["kind"].check(field.name, value)
                object.__setattr__(self, field.name, value)

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of the settings in this group."""
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def converted(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Convert values to the types in which their settings hold them.

        Args:
            values: Python objects or text, by the settings' names in any letter case.

        Returns:
            The converted values, by the names in lower case.

        Raises:
            ArmControlError: A name is unknown, or a value is not valid.
        """
        kinds = {field.name: field.metadata["kind"] for field in dataclasses.fields(cls)}
        converted = {}
        for given_name, value in values.items():
            name = given_name.lower()
            if name not in kinds:
                raise unknown("setting", name, sorted(kinds))
            unasked = isinstance(value, DefaultFloat)
            converted[name] = value if unasked else kinds[name].check(name, value)
        return converted

    def changed(self: G, values: Mapping[str, Any]) -> G:
        """Return a copy of the group with some values replaced, which `converted` checks."""
        return dataclasses.replace(self, **self.converted(values))


@dataclass(frozen=True)
class ControlOptions(Group):
    """A controller's options. All but those in `AT_START` can be changed while the arm runs."""

    kp: float = setting(
        400.0,
        POSITIVE,
        "Sets the stiffness per unit inertia, in 1/s². LQR derives its weights from kp and kv",
    )
    kv: float | None = setting(
        None,
        optional(POSITIVE),
        "Sets the damping per unit inertia, in 1/s. The default is critical damping, 2·√kp",
    )
    integral_gain: float | None = setting(
        None,
        optional(between(0, 100)),
        "Sets how fast integral action learns an unknown load, in 1/s. The default is 15 for iLQR, "
        "and otherwise 0. With adapt, adaptation takes its place",
    )
    max_speed: float = setting(
        DefaultFloat(1.5),
        POSITIVE,
        "Limits the speed at which the tip approaches its target, in m/s. If you give this limit, "
        "it bounds every motion",
    )
    max_angular_speed: float = setting(
        4.0,
        POSITIVE,
        "Limits the speed of approach to a target orientation or joint angle, in rad/s",
    )
    coriolis: bool = setting(
        True, FLAG, "Cancels the Coriolis and centrifugal forces", only="pd osc"
    )
    damping_compensation: float = setting(
        1.0,
        between(0, 1),
        "Sets the fraction of the URDF's joint damping that the controller cancels",
        only="pd osc",
    )
    wrench: tuple[float, ...] | None = setting(
        None,
        optional(numbers("[fx, fy, fz] or [fx, fy, fz, tx, ty, tz]", lambda n: n in (3, 6))),
        "Makes the tip exert a force, or a force and a torque, in N and N·m along the root link's "
        "axes",
    )
    reference: str = setting(
        "step",
        choice("step", "smooth", "attractor", "neural"),
        "Chooses how the reference moves to a new target: step, smooth (within the limits of "
        "acceleration and jerk), attractor or neural. iLQR takes neither of the last two",
    )
    attractor_gain: float = setting(
        20.0,
        between(1e-3, 1e6),
        "Sets the gain α of the attractor reference, in 1/s. Its gain β is α/4",
        only="pd osc lqr",
    )
    lag_compensation: float = setting(
        0.0, between(0, 10), "Cancels an actuator lag with this time constant, in s"
    )
    effort_rate_limit: tuple[float, ...] | None = setting(
        None,
        _POSITIVE_EACH,
        "Limits how fast the efforts change, in N·m/s or N/s. Give one number, or one for each "
        "joint",
    )
    axes: tuple[str, ...] = setting(
        AXES,
        choices(*AXES),
        "Chooses which of the root link's axes are controlled. The axes rx, ry and rz apply to "
        "pose targets",
        only="osc",
    )
    task_directions: tuple[float, ...] | None = setting(
        None,
        optional(VECTORS),
        "Lists the directions in which position is controlled, in place of x, y and z",
        only="osc",
    )
    singularity: str = setting(
        "smooth",
        choice("smooth", "threshold", "plain"),
        "Chooses how singularities are handled: smooth, threshold (the classic method) or plain "
        "(not at all)",
        only="osc",
    )
    singularity_margin: float = setting(
        0.05,
        between(1e-4, 1),
        "Sets the scaled singular value below which the arm counts as singular",
    )
    singularity_threshold: float = setting(
        0.005, POSITIVE, "Sets the cut-off for singularity:=threshold, in 1/kg", only="osc"
    )
    null_damping: float = setting(
        20.0,
        NOT_NEGATIVE,
        "Sets the damping of the null-space motion that the task leaves free, in 1/s",
        only="osc impedance",
    )
    posture: tuple[float, ...] | None = setting(
        None,
        _JOINTS,
        "Gives the joint positions that the null space prefers. The default is home, or under "
        "impedance the positions nearest the start that meet the target",
        only="osc impedance",
    )
    posture_gain: float = setting(
        50.0,
        NOT_NEGATIVE,
        "Sets the gain of the null-space pull towards the posture, in 1/s²",
        only="osc impedance",
    )
    limit_avoidance: float = setting(
        100.0,
        NOT_NEGATIVE,
        "Sets the gain of the null-space push away from the joint limits, in 1/s²",
        only="osc impedance",
    )
    linearisation: str = setting(
        "analytic",
        choice("analytic", "finite_difference"),
        "Chooses how the dynamics are linearised: analytic or finite_difference",
        only="lqr",
    )
    reach_time: float = setting(
        1.0,
        between(0.01, 600),
        "Sets the time from receiving a target to resting on it, in s",
        only="ilqr",
    )
    effort_weight: float = setting(1e-3, _WEIGHT, "Weights the running cost of effort", only="ilqr")
    velocity_weight: float = setting(
        0.1, _WEIGHT, "Weights the running cost of joint speed", only="ilqr"
    )
    position_weight: float = setting(
        0.0, _WEIGHT, "Weights the running cost of distance from the target", only="ilqr"
    )
    final_position_weight: float = setting(
        1e4, _WEIGHT, "Weights the terminal cost of distance from the target", only="ilqr"
    )
    final_velocity_weight: float = setting(
        1e2, _WEIGHT, "Weights the terminal cost of joint speed", only="ilqr"
    )
    horizon: float = setting(
        0.4, between(0.05, 5), "Sets how far ahead each plan looks, in s", only="mpc"
    )
    adapt: bool = setting(
        False,
        FLAG,
        "Learns rotor inertia, friction, payload and mass errors while the arm moves. On servos, "
        "their lag and sag are always learned instead",
    )
    drives_add_gravity: bool = setting(
        False,
        FLAG,
        "Says that the drives compensate gravity themselves, so that commands leave it out. It can "
        "be set only at start",
    )
    avoid_collisions: bool = setting(
        True, FLAG, "Keeps the arm from colliding with itself and with the scene"
    )
    collision_margin: float | None = setting(
        None,
        optional(between(0, 10)),
        "Sets the clearance that the arm keeps where the start and the goal allow it, in m. The "
        "default is 1% of the arm's size",
    )
    stiffness: tuple[float, ...] | None = setting(
        None,
        optional(STIFFNESS),
        "Sets the stiffness of the tip's spring under impedance and in any press, in N/m and "
        "N·m/rad. Give six numbers along the root link's axes, or two, or one. The default is "
        "scaled to the arm",
    )
    damping_ratio: float = setting(
        1.0,
        between(0, 10),
        "Sets the damping ratio of the tip's spring. A ratio of 1 is critical damping",
    )
    max_force: float | None = setting(
        None,
        optional(POSITIVE),
        "Limits the force that the tip's spring exerts, in N. The default is a third of the arm's "
        "weight, or 30 N",
    )
    contact_limit: float | None = setting(
        None,
        optional(POSITIVE),
        "Stops the task when an unexpected force exceeds this limit, in N. The arm then waits for "
        "recover",
    )
    max_acceleration: tuple[float, ...] | None = setting(
        None,
        _POSITIVE_EACH,
        "Limits the joints' acceleration in smooth motion, routes and lines, in rad/s² or m/s². "
        "Give one number, or one for each joint. The default comes from joint_limits, or else is "
        "derived from the arm",
    )
    max_jerk: tuple[float, ...] | None = setting(
        None,
        _POSITIVE_EACH,
        "Limits the joints' jerk, in rad/s³ or m/s³, in the same way as max_acceleration limits "
        "their acceleration",
    )
    command_interface: str = setting(
        EFFORT,
        choice(*INTERFACES),
        "Says what the drives take: effort, position, velocity, or mit for all three together. "
        "Motion is always smooth on any but effort. It can be set only at start",
    )
    wrench_topic: str = setting(
        "",
        _OPTIONAL_TOPIC,
        "Names the WrenchStamped topic of a wrist sensor, and gives the simulator such a sensor. "
        "It can be set only at start",
    )

    def for_drives(self: C) -> C:
        """Return the options that are in force on the drives that ``command_interface`` names.

        Drives that close their own loop leave the control law an ideal arm to control. So the
        reference is smooth, the model is cancelled in full, and nothing is adapted or integrated.

        Raises:
            ArmControlError: An option was given that such drives would leave without effect.
        """
        if self.command_interface == EFFORT:
            return self
        torque_only = ["integral_gain", "lag_compensation"]
        if self.reference in ("attractor", "neural"):
            torque_only.append("reference")
        for name in torque_only:
            if value := getattr(self, name):
                raise ArmControlError(
                    f"{name}:={value} needs torque drives; leave it out, as servos are always "
                    "moved smoothly, and their lag and sag are learned"
                )
        return dataclasses.replace(
            self,
            reference="smooth",
            adapt=False,
            integral_gain=0.0,
            coriolis=True,
            damping_compensation=1.0,
        )

    @property
    def speed_cap(self) -> float | None:
        """The ``max_speed`` that the user gave, in m/s, or None if it was not given.

        The default does not apply to plans and trajectories, which keep their own speeds.
        """
        return None if isinstance(self.max_speed, DefaultFloat) else self.max_speed


@dataclass(frozen=True)
class PlantOptions(Group):
    """The settings that say how the simulated arm differs from the controller's model."""

    payload: float = setting(0.0, between(0, 1e6), "Adds a point mass at the tip, in kg")
    mass_scale: float = setting(
        1.0, between(1e-3, 1e3), "Multiplies every mass and inertia by this factor"
    )
    actuator_lag: float = setting(
        0.0, between(0, 10), "Sets the time constant of the low-pass filter on the efforts, in s"
    )
    position_noise: float = setting(
        0.0,
        between(0, 1),
        "Sets the standard deviation of the noise on measured positions, in rad or m",
    )
    velocity_noise: float = setting(
        DefaultFloat(0.0),
        between(0, 100),
        "Sets the standard deviation of the noise on measured velocities, in rad/s or m/s",
    )
    sensor_delay: float = setting(
        DefaultFloat(0.0),
        between(0, 10),
        "Delays each measurement by this time, in s, rounded to whole control steps",
    )
    seed: int = setting(0, whole(0, 2**32 - 1), "Seeds the sensor noise")
    gui: bool = setting(False, FLAG, "Opens PyBullet's own window")
    plant: str = setting(
        "ideal",
        choice("ideal", "realistic"),
        "Chooses the drives and sensors: ideal, or realistic for those typical of an arm of this "
        "size",
    )
    rotor_inertia: tuple[float, ...] | None = setting(
        None,
        _NOT_NEGATIVE_EACH,
        "Sets each motor's inertia as reflected to its joint, in kg·m² or kg",
    )
    joint_friction: tuple[float, ...] | None = setting(
        None,
        _NOT_NEGATIVE_EACH,
        "Sets each joint's Coulomb friction, which sticks at rest, in N·m or N",
    )
    joint_damping: tuple[float, ...] | None = setting(
        None,
        _NOT_NEGATIVE_EACH,
        "Replaces the URDF's viscous friction of each joint, in N·m·s or N·s/m",
    )
    encoder_resolution: tuple[float, ...] | None = setting(
        None, _ENCODER_STEPS, "Rounds the measured positions to steps of this size, in rad or m"
    )


@dataclass(frozen=True)
class RunOptions(Group):
    """The settings that choose the robot, the controller and the nodes, and how they run."""

    robot: str = setting(
        "two_link",
        TEXT,
        "Chooses the robot: two_link, three_link, rpp, panda, a URDF or xacro file, a package:// "
        f"URI, or {FROM_TOPIC} to read that topic",
    )
    tip: str = setting(
        "",
        LINKS,
        "Names the controlled link. The default is tool0, or else the only leaf, a tool link or "
        "the hand",
    )
    xacro_args: str = setting(
        "", TEXT, "Passes arguments to a xacro file, as 'name:=value name:=value'"
    )
    controller: str = setting(
        "osc",
        Kind("a controller", _controller),
        "Chooses the controller: pd, osc, lqr, ilqr, mpc, impedance, or your own as module:Class",
    )
    rate: float = setting(500.0, between(1, 20000), "Sets the control rate, in Hz")
    lockstep: bool = setting(
        True,
        FLAG,
        "Makes the simulator wait for the command that answers each state. If false, the simulator "
        "runs on its own timer",
    )
    target: tuple[float, ...] | None = setting(
        None, optional(POINT), "Gives a point for the tip to reach at start, in m"
    )
    demo: bool = setting(True, FLAG, "Makes the arm visit a ring of targets until you give it one")
    initial_positions: tuple[float, ...] | None = setting(
        None, _JOINTS, "Gives the joint positions at start. The default is the home position"
    )
    duration: float = setting(
        0.0,
        between(0, 1e9),
        "Sets how many simulated seconds to run, or how many seconds of a log to show. With 0, a "
        "run lasts until Ctrl-C, or for 3 s without ROS",
    )
    command_timeout: float = setting(
        0.1,
        between(1e-3, 3600),
        "Sets how many seconds may pass without a command before the simulator brakes, or "
        "hold_controller takes the arm",
    )
    state_timeout: float = setting(
        0.5,
        between(1e-3, 3600),
        "Sets how many seconds may pass without a joint state before the controller stops its task",
    )
    safe_command: str = setting(
        "gravity",
        choice("gravity", "zero"),
        "Chooses what torque drives are sent on a fault and at exit: gravity or zero. Other drives "
        "hold still",
    )
    rviz: bool = setting(True, FLAG, "Opens RViz, if RViz and a display are present")
    namespace: str = setting("", NAMESPACE, "Puts every node and topic in this ROS namespace")
    params_file: str = setting(
        "", TEXT, "Names a ROS parameter file, whose values override those in config/"
    )
    calibration: str = setting(
        "", PATH, "Names a file from arm_control calibrate, which corrects the model"
    )
    hardware: bool = setting(
        False,
        FLAG,
        "Says that the arm is real. The controller then keeps to the URDF's soft limits, and "
        "on torque drives needs true or calibrated inertias",
    )
    driver: str = setting(
        "",
        TEXT,
        "Connects a real arm through its vendor's library, as KIND:ADDRESS, such as "
        "so101:/dev/ttyACM0. The kind gives the defaults of robot, tip, rate and the limits",
    )
    joint_states_topic: str = setting(
        "joint_states", TOPIC, "Names the topic on which the arm's joint states are published"
    )
    command_topic: str = setting(
        _EFFORT_TOPIC,
        PATTERNS,
        "Names the topic on which a driver takes commands, as Float64MultiArray, or as "
        "JointTrajectory if the name ends in joint_trajectory. For positions and velocities, the "
        "default is the topic of forward_position_controller or forward_velocity_controller. "
        "Of several names, between commas or matched by *, the first that drives the arm is used",
    )
    use_sim_time: bool = setting(
        False, FLAG, "Follows another simulator's /clock, so that its pauses are not faults"
    )
    scene: str = setting(
        "", PATH, "Names a file of obstacles, in MoveIt's planning-scene YAML or .scene format"
    )
    floor: float | None = setting(
        None,
        optional(between(-1e3, 1e3)),
        "Adds a floor or table top at this height in the root link's frame, in m",
    )
    srdf: str = setting(
        "",
        PATH,
        "Names an SRDF file, which lists the pairs of links that need no collision check. By "
        "default, the pairs are derived from the arm",
    )
    view: str = setting(
        "auto",
        choice("auto", "true", "false"),
        "Shows a live page in the browser. With auto, the page is shown if view_port is given, or "
        "if arm_control reach runs in a terminal without RViz",
    )
    view_port: int | None = setting(
        None,
        optional(whole(1, 65535)),
        "Sets the port of the live page. The default is 8080, or the next port that is free",
    )
    record: str = setting(
        "", PATH, "Names a new folder for a rosbag2 recording. It can be set only at start"
    )
    hold_controller: str = setting(
        "",
        NAMESPACE,
        "Names the ros2_control controller that takes the arm when arm_control's commands end. The "
        "default is an inactive trajectory controller on the same joints, if there is one",
    )
    joint_limits: str = setting(
        "",
        PATH,
        "Names a MoveIt joint_limits.yaml file, which gives limits of acceleration, jerk and the "
        "rest",
    )
    passive: tuple[str, ...] | None = setting(
        None,
        NAMES,
        "Names the joints that have no drive. The controller is then lqr by default, and swings "
        "the arm to any target at which it can balance",
    )
    tool: str = setting(
        "",
        PATH,
        "Names the file of a tool on the robot's tip, whose own tip then takes that one's place",
    )
    gripper_action: str = setting(
        "",
        _or_empty(PATTERNS),
        "Names a driver's GripperCommand or ParallelGripperCommand action, in the same way as "
        "command_topic. By default, the gripper's joints are commanded by name on joint_commands",
    )
    gripper_services: str = setting(
        "",
        _or_empty(Kind("the names of two services, as in hand/close,hand/open", _two_services)),
        "Names the two services that close and open a gripper which has no action, with a comma "
        "between them",
    )
    planning_scene_topic: str = setting(
        "monitored_planning_scene",
        _OPTIONAL_TOPIC,
        "Names the topic of MoveIt's live scene, which is followed if moveit_msgs is installed. "
        "With none, it is not",
    )
    preset: str = setting(
        "",
        _or_empty(choice(*PRESETS)),
        f"Gives all the settings for a vendor's own ROS 2 driver: {', '.join(PRESETS)}. Your own "
        "settings override them",
    )


@dataclass(frozen=True)
class Settings(ControlOptions, PlantOptions, RunOptions):
    """All the settings together: those of the controller, of the plant and of the run."""

    def __post_init__(self) -> None:
        super().__post_init__()
        interface = self.command_interface
        if self.command_topic == _EFFORT_TOPIC and interface in (POSITION, VELOCITY):
            object.__setattr__(self, "command_topic", f"forward_{interface}_controller/commands")
        if self.gripper_action and self.gripper_services:
            raise ArmControlError("give gripper_action or gripper_services, and not both")
        if any(map(takes_trajectories, alternatives(self.command_topic))) and interface != POSITION:
            raise ArmControlError(
                f"{self.command_topic} takes positions: give command_interface:=position"
            )

    @property
    def wants_page(self) -> bool:
        """Whether the user has asked for the live page, with ``view`` or with ``view_port``."""
        return self.view == "true" or (self.view == "auto" and self.view_port is not None)


def takes_trajectories(topic: str) -> bool:
    """Return whether a ``command_topic`` is the topic of a trajectory controller."""
    return topic.endswith("joint_trajectory")


def as_parameter(value: Any) -> Any:
    """Convert a setting's value to a type that ROS parameters carry. None becomes empty text."""
    if value is None:
        return ""
    if isinstance(value, DefaultFloat):
        return float(value)
    return list(value) if isinstance(value, tuple) else value


def describe(field: "dataclasses.Field[Any]") -> tuple[str, str]:
    """Return a setting's default and its help text, as the help and the manual show them."""
    default = as_parameter(field.default)
    shown = f"{default:g}" if isinstance(default, float) else str(default).replace("'", "").lower()
    meaning = field.metadata["meaning"]
    if only := field.metadata["only"]:
        meaning += f" ({', '.join(only)})"
    return shown or "none", meaning
