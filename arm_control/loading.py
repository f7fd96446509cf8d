"""This module loads a `Robot` from a built-in name, a path, a URI or the text of a URDF."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from arm_control.errors import ArmControlError, blaming, unknown, warn
from arm_control.geometry.guessing import with_guessed_inertias
from arm_control.geometry.links import lost_shapes, require_true_shapes, unguarded
from arm_control.geometry.shapes import Shapes
from arm_control.geometry.single_jaw import tip_before_jaw
from arm_control.geometry.tool_file import load_tool
from arm_control.model.calibration.file import SIMULATION, Calibration, read_calibration
from arm_control.model.calibration.jaw import with_jaw_in_hand
from arm_control.model.description import NO_INERTIAS_MESSAGE, Description, Tips
from arm_control.model.efforts import feasible_mass_scale
from arm_control.model.inertia import MasslessError
from arm_control.model.inspection import assumptions
from arm_control.model.reading.joint_limits import with_limits
from arm_control.model.reading.packages import named_file
from arm_control.model.reading.sources import (
    describe_file,
    describe_text,
    find_robot,
    read_xml,
    xacro_arguments,
)
from arm_control.model.reading.srdf import disabled_pairs
from arm_control.model.robot import Robot
from arm_control.settings.kinds import FLAG, NAMES
from arm_control.settings.vocabulary import EFFORT, RunOptions


def load_robot(
    robot: str | os.PathLike[str] = "two_link",
    tip: Tips = None,
    xacro_args: Mapping[str, object] | str = "",
    calibration: str | os.PathLike[str] | Calibration | None = None,
    soft_limits: bool = False,
    srdf: str | os.PathLike[str] | None = None,
    joint_limits: str | os.PathLike[str] | None = None,
    passive: Sequence[str] | None = None,
) -> Robot:
    """Load a built-in robot, a URDF or xacro file, or a ``package://`` URI.

    Whatever had to be assumed, such as a missing limit or inertia, is reported as a warning.

    Args:
        robot: The name of a built-in robot, the path of a file, or a ``package://`` URI.
        tip: The controlled link. By default it is ``tool0``, or a link like it. For several arms,
            map each group's name to its tip, as in ``{"left": "left_hand", "right":
            "right_hand"}``. Such a robot can be planned for, but not driven.
        xacro_args: The xacro arguments, as a mapping or as text such as ``"model:=ur5
            prefix:=left_"``.
        calibration: A file from ``arm_control calibrate``, or what `identify` returns.
        soft_limits: Whether to narrow the position limits to those of the ``<safety_controller>``
            tags.
        srdf: An SRDF file, which lists the pairs of links whose collisions do not matter.
        joint_limits: A joint_limits.yaml file, as MoveIt uses. It can only narrow the URDF's
            limits.
        passive: The names of the joints that have no drive. Each keeps its column in every array
            of efforts, where it is zero.

    Returns:
        The robot, whose joints are those from the root link to the tips. Any others are held.

    Raises:
        ArmControlError: A file is missing, is malformed or is for another robot, the tip is unknown
            or ambiguous, or a passive joint is unknown.
    """
    if not isinstance(robot, str | os.PathLike):
        raise ArmControlError(f"robot must be a name or a path, got {robot!r}")
    path = find_robot(os.fspath(robot))
    description = describe_file(path, xacro_args)
    with blaming(path):
        _refuse_unused_arguments(xacro_args, description, srdf)
    tip = tip_before_jaw(description, tip)
    disabled = disabled_pairs(os.fspath(srdf), description, tip, xacro_args) if srdf else None
    description = _with_narrowed_limits(description, soft_limits, joint_limits)
    with blaming(path):
        built = _build(description, tip, disabled)
    return _calibrated(built.with_passive(NAMES.check("passive", passive) or ()), calibration)


def robot_from_text(
    urdf: str,
    tip: Tips = None,
    soft_limits: bool = False,
    srdf: str = "",
    folder: Path | None = None,
    joint_limits: str = "",
) -> Robot:
    """Load a robot from the text of a URDF, as the ``robot_description`` topic carries it.

    The arguments are those of `load_robot`. Meshes are looked for from ``folder``, which is by
    default the working directory.
    """
    description = describe_text(urdf, folder or Path.cwd())
    tip = tip_before_jaw(description, tip)
    disabled = disabled_pairs(srdf, description, tip) if srdf else None
    return _build(_with_narrowed_limits(description, soft_limits, joint_limits), tip, disabled)


def robot_from(
    settings: RunOptions, urdf: str | None = None, folder: Path | None = None, one_tip: bool = True
) -> Robot:
    """Load a robot with the tip, limits, SRDF, calibration and passive joints of the settings.

    Args:
        settings: The settings. With ``hardware`` set, the soft limits apply.
        urdf: The text of a URDF, to be read in place of the file that ``settings.robot`` names.
        folder: The folder from which the meshes of ``urdf`` are looked for.
        one_tip: Whether to refuse several tips, as everything must that moves or shows an arm.

    Raises:
        ArmControlError: The robot cannot be loaded, or a real arm would be driven on guessed masses
            or shapes.
    """
    if urdf is None:
        robot = load_robot(
            settings.robot,
            settings.tip,
            settings.xacro_args,
            None,
            settings.hardware,
            settings.srdf,
            settings.joint_limits,
        )
    else:
        robot = robot_from_text(
            urdf, settings.tip, settings.hardware, settings.srdf, folder, settings.joint_limits
        )
    if one_tip:
        robot.require_one_tip()
    return _calibrated_and_checked(robot, settings)


def with_settings_applied(
    robot: Robot, settings: RunOptions, stops: Mapping[str, Sequence[float]] | None = None
) -> Robot:
    """Apply the settings' limits, SRDF and calibration to a robot that is already loaded.

    Args:
        robot: The robot.
        settings: The settings.
        stops: Lower and upper position limits by joint, in rad or m, that first replace the
            robot's own. A joint whose two are NaN keeps its own.

    Returns:
        A robot that keeps the masses of ``robot``, unless the settings name a calibration.

    Raises:
        ArmControlError: A setting would need the URDF to be read again, as ``tip`` and
            ``xacro_args`` do, or a real arm would be driven on guessed masses or shapes.
    """
    robot.require_one_tip()
    if settings.xacro_args or settings.tip not in ("", robot.tip):
        raise ArmControlError("give tip and xacro_args to load_robot: this Robot is loaded already")
    description = _with_stops(robot.description, stops or {})
    description = _with_narrowed_limits(description, settings.hardware, settings.joint_limits)
    joints = zip(description.joints, robot.description.joints, strict=True)
    narrowed = any((new.lower, new.upper) != (old.lower, old.upper) for new, old in joints)
    if narrowed or settings.joint_limits or settings.srdf:
        given = disabled_pairs(settings.srdf, description, robot.tip) if settings.srdf else None
        shapes = partial(Shapes, disabled=robot.shapes.disabled if given is None else given)
        new = Robot(description, robot.tips, shapes)
        nominal = robot.uncalibrated().bodies.copy()
        own = robot.bodies.copy()
        for name in ("lower", "upper", "effort", "speed", "unit"):
            nominal[name] = own[name] = new.bodies[name]
        new = new.with_bodies(nominal)
        new = new if robot.uncalibrated() is robot else new.calibrated(own)
        robot = new.with_passive(robot.passive_names)
    return _calibrated_and_checked(robot, settings)


def _calibrated_and_checked(robot: Robot, settings: RunOptions) -> Robot:
    """Apply the passive joints, calibration and tool, and refuse guesses on a real arm."""
    robot = robot.with_passive([*robot.passive_names, *(settings.passive or ())])
    robot = _calibrated(robot, settings.calibration, settings.hardware)
    torque = getattr(settings, "command_interface", EFFORT) == EFFORT
    if settings.hardware and torque and robot.description.guessed and robot.uncalibrated() is robot:
        raise ArmControlError(NO_INERTIAS_MESSAGE)
    if settings.hardware and getattr(settings, "avoid_collisions", True):
        require_true_shapes(robot)
    return load_tool(settings.tool).mounted_on(robot) if settings.tool else robot


def _calibrated(
    robot: Robot, given: str | os.PathLike[str] | Calibration | None, hardware: bool = False
) -> Robot:
    """Apply a calibration or its file, if one is given. Hardware refuses one from a simulation."""
    if not given:
        return robot
    if isinstance(given, Calibration):
        with blaming("the calibration"):
            return with_jaw_in_hand(given, robot).applied_to(robot)
    if not isinstance(given, str | os.PathLike):
        raise ArmControlError(f"calibration must be a file name, got {given!r}")
    calibration = read_calibration(Path(given).expanduser())
    with blaming(os.fspath(given)):
        if hardware and calibration.source == SIMULATION:
            raise ArmControlError(
                "it is of a simulated arm, and this one is real (hardware:=true); measure this one "
                "with arm_control calibrate --live, or --from a log"
            )
        return with_jaw_in_hand(calibration, robot).applied_to(robot)


def _refuse_unused_arguments(
    xacro_args: Mapping[str, object] | str,
    description: Description,
    srdf: str | os.PathLike[str] | None,
) -> None:
    """Refuse an argument that no file takes, which xacro would drop in silence."""
    given = set(xacro_arguments(xacro_args))
    taken = description.arguments
    if srdf and given - taken:
        taken |= read_xml(named_file(os.fspath(srdf)), xacro_args)[1]
    for name in sorted(given - taken):
        raise unknown("xacro argument", name, sorted(taken))


def _with_stops(description: Description, stops: Mapping[str, Sequence[float]]) -> Description:
    """Replace the position limits of the joints whose stops are known."""
    joints = []
    for joint in description.joints:
        lower, upper = stops.get(joint.name, (math.nan, math.nan))
        joints.append(joint if math.isnan(lower) else replace(joint, lower=lower, upper=upper))
    return replace(description, joints=tuple(joints))


def _with_narrowed_limits(
    description: Description, soft: bool, file: str | os.PathLike[str] | None
) -> Description:
    """Narrow the joints to their soft limits and to those of a joint_limits.yaml, as asked."""
    if FLAG.check("soft_limits", soft):
        description = description.with_soft_limits()
    if file and not isinstance(file, str | os.PathLike):
        raise ArmControlError(f"joint_limits must be a file name, got {file!r}")
    return with_limits(description, os.fspath(file)) if file else description


def _build(
    description: Description, tip: Tips, disabled: frozenset[frozenset[str]] | None
) -> Robot:
    """Build the robot, estimating inertias if it lacks them, and warn of what was assumed."""
    shapes = partial(Shapes, disabled=disabled)
    try:
        robot = Robot(description, tip, shapes)
    except MasslessError:
        robot = Robot(with_guessed_inertias(description), tip, shapes)
        if (share := feasible_mass_scale(robot, description)) < 1:
            robot = Robot(robot.description.with_masses_scaled(share), tip, shapes)
    for message in assumptions(robot):
        warn(f"{robot.name}: {message}")
    for message in lost_shapes(robot, dict(unguarded(description))):
        warn(f"{robot.name}: {message}")
    return robot
