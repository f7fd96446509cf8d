"""Every setting, with its default, its kind and its meaning. Nothing else declares one."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from arm_control.errors import ArmControlError, unknown
from arm_control.settings.kinds import (
    FLAG,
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

G = TypeVar("G", bound="Group")
C = TypeVar("C", bound="ControlOptions")

CONTROLLERS = ("pd", "osc", "lqr", "ilqr")
"""The stiff ones, which ``compare`` sets against each other."""
IMPEDANCE = "impedance"
COMMON = (
    *("robot", "tip", "controller", "target", "max_speed"),
    *("command_interface", "adapt", "calibration", "scene", "stiffness", "record"),
)
"""The settings that most people need, which help and the manual lead with."""
AXES = ("x", "y", "z", "rx", "ry", "rz")
EFFORT, POSITION, VELOCITY, MIT = INTERFACES = ("effort", "position", "velocity", "mit")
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
_ANY_TOPIC = Kind(TOPIC.expected, lambda value: optional(TOPIC).convert(value) or "")
_WEIGHT = between(0, 1e12)
_EACH = optional(numbers("a number, zero or more, or one for each joint", each=between(0, 1e9)))
_STEPS = optional(
    numbers(
        "the size of a step, from 0 to 0.5 rad or m, or one for each joint", each=between(0, 0.5)
    )
)


def _controller(value: Any) -> str:
    name = TEXT.convert(value)
    name = name.lower() if name.lower() in (*CONTROLLERS, IMPEDANCE) else name
    if name not in (*CONTROLLERS, IMPEDANCE) and not re.fullmatch(r"[\w.]+:\w+", name):
        raise unknown("controller", name, [*CONTROLLERS, IMPEDANCE, "module:Class"])
    return name


class Unasked(float):
    """A default that can be told from the same number when that is given."""


def setting(default: Any, kind: Kind[Any], meaning: str, only: str = "") -> Any:
    """Declare a setting. ``only`` names the controllers that use it, if not all do."""
    metadata = {"kind": kind, "meaning": meaning, "only": tuple(only.split())}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Group:
    """Settings that are converted and checked as they are made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if not isinstance(value := getattr(self, field.name), Unasked):
                value = field.metadata["kind"].check(field.name, value)
                object.__setattr__(self, field.name, value)

    @classmethod
    def names(cls) -> list[str]:
        """The settings in this group."""
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def converted(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return some values as their settings hold them. An unknown name or a bad value raises."""
        kinds = {field.name: field.metadata["kind"] for field in dataclasses.fields(cls)}
        converted = {}
        for name, value in ((name.lower(), value) for name, value in values.items()):
            if name not in kinds:
                raise unknown("setting", name, sorted(kinds))
            unasked = isinstance(value, Unasked)
            converted[name] = value if unasked else kinds[name].check(name, value)
        return converted

    def changed(self: G, values: Mapping[str, Any]) -> G:
        """Return a copy with some values replaced."""
        return dataclasses.replace(self, **self.converted(values))


# fmt: off
@dataclass(frozen=True)
class ControlOptions(Group):
    """A controller's options. All but those in `AT_START` can be changed while the arm runs."""

    kp: float = setting(
        400.0, POSITIVE, "Stiffness per unit inertia, 1/s². LQR derives its weights from kp and kv")
    kv: float | None = setting(
        None, optional(POSITIVE), "Damping per unit inertia, 1/s. None: critical, 2·√kp")
    integral_gain: float | None = setting(
        None, optional(between(0, 100)),
        "How fast integral action learns an unknown load, 1/s. None: 15 for iLQR, otherwise 0. "
        "adapt takes its place")
    max_speed: float = setting(
        Unasked(1.5), POSITIVE,
        "Fastest approach of the tip to its target, m/s. If given, it bounds every motion")
    max_angular_speed: float = setting(
        4.0, POSITIVE, "Fastest approach to a target orientation or joint angle, rad/s")
    coriolis: bool = setting(
        True, FLAG, "Cancel Coriolis and centrifugal forces", "pd osc")
    damping_compensation: float = setting(
        1.0, between(0, 1), "Share of the URDF's joint damping to cancel", "pd osc")
    wrench: tuple[float, ...] | None = setting(
        None, optional(numbers("[fx, fy, fz] or [fx, fy, fz, tx, ty, tz]", lambda n: n in (3, 6))),
        "Force, or force and torque, for the tip to exert, in root axes")
    reference: str = setting(
        "step", choice("step", "smooth", "attractor", "neural"),
        "The way to a new target: step; smooth, within limits of acceleration and jerk; or, but "
        "for iLQR, attractor or neural")
    attractor_gain: float = setting(
        20.0, between(1e-3, 1e6), "The attractor's α, 1/s; β is α/4", "pd osc lqr")
    lag_compensation: float = setting(
        0.0, between(0, 10), "Time constant of the actuator lag to cancel, s")
    effort_rate_limit: tuple[float, ...] | None = setting(
        None, _POSITIVE_EACH,
        "Fastest change of effort, N·m/s or N/s: one number, or one for each joint")
    axes: tuple[str, ...] = setting(
        AXES, choices(*AXES), "The root axes to control; rx, ry, rz apply to poses", "osc")
    task_directions: tuple[float, ...] | None = setting(
        None, optional(VECTORS), "Directions in which to control position, replacing x, y, z",
        "osc")
    singularity: str = setting(
        "smooth", choice("smooth", "threshold", "plain"),
        "Handling of singularities: smooth, threshold (the classic) or plain (none)", "osc")
    singularity_margin: float = setting(
        0.05, between(1e-4, 1), "Scaled singular value below which the arm counts as singular")
    singularity_threshold: float = setting(
        0.005, POSITIVE, "Cut-off of the threshold mode, 1/kg", "osc")
    null_damping: float = setting(
        20.0, NOT_NEGATIVE, "Damping of motion that the task leaves free, 1/s", "osc impedance")
    posture: tuple[float, ...] | None = setting(
        None, _JOINTS, "Joint positions that the null space prefers. None: home, or under "
        "impedance those nearest the start that meet the target", "osc impedance")
    posture_gain: float = setting(
        50.0, NOT_NEGATIVE, "Pull towards the posture, 1/s²", "osc impedance")
    limit_avoidance: float = setting(
        100.0, NOT_NEGATIVE, "Null-space push away from joint limits, 1/s²", "osc impedance")
    linearisation: str = setting(
        "analytic", choice("analytic", "finite_difference"),
        "Source of the linear model: analytic or finite_difference", "lqr")
    reach_time: float = setting(
        1.0, between(0.01, 600), "Time from a target to rest on it, s", "ilqr")
    effort_weight: float = setting(
        1e-3, _WEIGHT, "Running cost of effort", "ilqr")
    velocity_weight: float = setting(
        0.1, _WEIGHT, "Running cost of joint speed", "ilqr")
    position_weight: float = setting(
        0.0, _WEIGHT, "Running cost of distance from the target", "ilqr")
    final_position_weight: float = setting(
        1e4, _WEIGHT, "Cost of distance from the target at the end", "ilqr")
    final_velocity_weight: float = setting(
        1e2, _WEIGHT, "Cost of joint speed at the end", "ilqr")
    adapt: bool = setting(
        False, FLAG,
        "Learn rotor inertia, friction, payload and mass errors while moving. Servos always learn "
        "their lag and sag instead")
    drives_add_gravity: bool = setting(
        False, FLAG,
        "The drives hold the arm up themselves, so commands leave gravity out. Set at start only")
    avoid_collisions: bool = setting(
        True, FLAG, "Keep out of itself and of the scene")
    collision_margin: float | None = setting(
        None, optional(between(0, 10)),
        "Clearance to keep, m, where the start and the goal allow it. None: 1% of the arm's size")
    stiffness: tuple[float, ...] | None = setting(
        None, optional(STIFFNESS),
        "The tip's spring under impedance, and in any press: six numbers in root axes, N/m and "
        "N·m/rad, or two, or one. None: scaled to the arm")
    damping_ratio: float = setting(
        1.0, between(0, 10), "Of that spring; 1 is critical")
    max_force: float | None = setting(
        None, optional(POSITIVE), "Its strongest pull, N. None: a third of the arm's weight, or 30")
    contact_limit: float | None = setting(
        None, optional(POSITIVE), "An unexpected force above this, N, stops the task until recover")
    max_acceleration: tuple[float, ...] | None = setting(
        None, _POSITIVE_EACH,
        "Of smooth motion, routes and lines, rad/s² or m/s²: one number, or one for each joint. "
        "None: from joint_limits, or else worked out")
    max_jerk: tuple[float, ...] | None = setting(
        None, _POSITIVE_EACH, "The same for jerk, rad/s³ or m/s³")
    command_interface: str = setting(
        EFFORT, choice(*INTERFACES),
        "What the drives take: effort, position, velocity, or mit for all three together. All but "
        "effort are always smooth. Set at start only")
    wrench_topic: str = setting(
        "", _ANY_TOPIC,
        "A wrist sensor's WrenchStamped. The simulator then has such a sensor. Set at start only")

    def for_drives(self: C) -> C:
        """Return those in force. Drives that close their own loop leave the law an ideal arm.

        Options that such drives would leave without effect raise.
        """
        if self.command_interface == EFFORT:
            return self
        shaped = self.reference in ("attractor", "neural")
        for name in ("integral_gain", "lag_compensation", *["reference"] * shaped):
            if value := getattr(self, name):
                raise ArmControlError(
                    f"{name}:={value} needs torque drives; leave it out, as servos are always "
                    "moved smoothly, and their lag and sag are learned"
                )
        return dataclasses.replace(
            self, reference="smooth", adapt=False, integral_gain=0.0, coriolis=True,
            damping_compensation=1.0)

    @property
    def speed_cap(self) -> float | None:
        """``max_speed`` if it was given. The default leaves plans and trajectories their own."""
        return None if isinstance(self.max_speed, Unasked) else self.max_speed


@dataclass(frozen=True)
class PlantOptions(Group):
    """How the simulated arm differs from the controller's model."""

    payload: float = setting(
        0.0, between(0, 1e6), "Point mass at the tip, kg")
    mass_scale: float = setting(
        1.0, between(1e-3, 1e3), "Factor on every mass and inertia")
    actuator_lag: float = setting(
        0.0, between(0, 10), "Time constant of the low-pass filter on efforts, s")
    position_noise: float = setting(
        0.0, between(0, 1), "Standard deviation of measured positions, rad or m")
    velocity_noise: float = setting(
        0.0, between(0, 100), "Standard deviation of measured velocities, rad/s or m/s")
    sensor_delay: float = setting(
        0.0, between(0, 10), "Age of each measurement, s, rounded to control steps")
    seed: int = setting(
        0, whole(0, 2**32 - 1), "Seed of the noise")
    gui: bool = setting(
        False, FLAG, "Open PyBullet's own window")
    plant: str = setting(
        "ideal", choice("ideal", "realistic"),
        "ideal, or realistic: drives and sensors typical of an arm of this size")
    rotor_inertia: tuple[float, ...] | None = setting(
        None, _EACH, "Inertia of each motor as its joint feels it, kg·m² or kg")
    joint_friction: tuple[float, ...] | None = setting(
        None, _EACH, "Coulomb friction, which sticks, N·m or N")
    joint_damping: tuple[float, ...] | None = setting(
        None, _EACH, "Viscous friction in place of the URDF's, N·m·s or N·s/m")
    encoder_resolution: tuple[float, ...] | None = setting(
        None, _STEPS, "Step of the measured positions, rad or m")


@dataclass(frozen=True)
class RunOptions(Group):
    """What runs, and how."""

    robot: str = setting(
        "two_link", TEXT,
        "two_link, three_link, rpp, panda, a URDF or xacro file, a package:// URI, "
        f"or {FROM_TOPIC} to read that topic")
    tip: str = setting(
        "", TEXT, "The controlled link. None: tool0, or the only leaf, a tool link or the hand")
    xacro_args: str = setting(
        "", TEXT, "Arguments for a xacro file, as 'name:=value name:=value'")
    controller: str = setting(
        "osc", Kind("a controller", _controller),
        "pd, osc, lqr, ilqr, impedance, or your own as module:Class")
    rate: float = setting(
        500.0, between(1, 20000), "Control rate, Hz")
    lockstep: bool = setting(
        True, FLAG,
        "true: the simulator waits for the answer to each state. false: it runs on its own timer")
    target: tuple[float, ...] | None = setting(
        None, optional(POINT),
        "Point to reach at start, m")
    demo: bool = setting(
        True, FLAG, "Visit a ring of targets until one is given")
    initial_positions: tuple[float, ...] | None = setting(
        None, _JOINTS, "Joint positions at start. None: home")
    duration: float = setting(
        0.0, between(0, 1e9),
        "Simulated seconds to run, or of a log to show. 0: until Ctrl-C, or 3 s without ROS")
    command_timeout: float = setting(
        0.1, between(1e-3, 3600),
        "Seconds without a command before the simulator brakes, or hold_controller takes the arm")
    state_timeout: float = setting(
        0.5, between(1e-3, 3600), "Seconds without a state before the controller stops its task")
    safe_command: str = setting(
        "gravity", choice("gravity", "zero"),
        "What torque drives are sent on a fault and at exit: gravity or zero. Others hold still")
    rviz: bool = setting(
        True, FLAG, "Open RViz, if it and a display are present")
    namespace: str = setting(
        "", NAMESPACE, "Prefix for every node and topic")
    params_file: str = setting(
        "", TEXT, "A ROS parameter file laid over config/")
    calibration: str = setting(
        "", PATH, "A file from arm_control calibrate, which corrects the model")
    hardware: bool = setting(
        False, FLAG,
        "A real arm: keep to the URDF's soft limits, and refuse inertias that are only estimated")
    joint_states_topic: str = setting(
        "joint_states", TOPIC, "Where the arm's states are published")
    command_topic: str = setting(
        _EFFORT_TOPIC, TOPIC,
        "Where a driver takes commands, as Float64MultiArray, or as JointTrajectory if it ends in "
        "joint_trajectory. For positions and velocities the default is that of "
        "forward_position_controller or forward_velocity_controller")
    use_sim_time: bool = setting(
        False, FLAG, "Follow another simulator's /clock, so that its pauses are not faults")
    scene: str = setting(
        "", PATH, "A file of obstacles: MoveIt's planning-scene YAML, or .scene")
    floor: float | None = setting(
        None, optional(between(-1e3, 1e3)), "Height of a floor or table top in the root link, m")
    srdf: str = setting(
        "", PATH, "An SRDF, for pairs of links that need no checking. None: they are worked out")
    view: str = setting(
        "auto", choice("auto", "true", "false"),
        "A live page in the browser. auto: if view_port is given, or if arm_control reach runs in "
        "a terminal, without RViz")
    view_port: int | None = setting(
        None, optional(whole(1, 65535)), "Its port. None: 8080, or the next that is free")
    record: str = setting(
        "", PATH, "A new folder for a rosbag2 recording. Set at start only")
    hold_controller: str = setting(
        "", NAMESPACE,
        "The ros2_control controller that takes the arm when our commands end. "
        "None: an inactive trajectory controller on the same joints, if there is one")
    joint_limits: str = setting(
        "", PATH, "MoveIt's joint_limits.yaml, for limits of acceleration, jerk and the rest")
    gripper_action: str = setting(
        "", _ANY_TOPIC,
        "A driver's GripperCommand or ParallelGripperCommand action. None: the gripper is "
        "commanded by name on joint_commands")
# fmt: on


@dataclass(frozen=True)
class Settings(ControlOptions, PlantOptions, RunOptions):
    """The whole vocabulary."""

    def __post_init__(self) -> None:
        super().__post_init__()
        interface = self.command_interface
        if self.command_topic == _EFFORT_TOPIC and interface in (POSITION, VELOCITY):
            object.__setattr__(self, "command_topic", f"forward_{interface}_controller/commands")
        if takes_trajectories(self.command_topic) and interface != POSITION:
            raise ArmControlError(
                f"{self.command_topic} takes positions: give command_interface:=position"
            )

    @property
    def wants_page(self) -> bool:
        """Whether the page is asked for, by ``view`` or by a port for it."""
        return self.view == "true" or (self.view == "auto" and self.view_port is not None)


def takes_trajectories(topic: str) -> bool:
    """Whether a ``command_topic`` is that of a trajectory controller."""
    return topic.endswith("joint_trajectory")


def as_parameter(value: Any) -> Any:
    """Give a setting's value the form that ROS parameters can carry."""
    if value is None:
        return ""
    if isinstance(value, Unasked):
        return float(value)
    return list(value) if isinstance(value, tuple) else value


def describe(field: "dataclasses.Field[Any]") -> tuple[str, str]:
    """A setting's default and meaning, as help and docs show them."""
    default = as_parameter(field.default)
    shown = f"{default:g}" if isinstance(default, float) else str(default).replace("'", "").lower()
    only = field.metadata["only"]
    return shown or "none", field.metadata["meaning"] + (f" ({', '.join(only)})" if only else "")
