"""This module defines a calibration, and reads and writes its YAML file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.files import write_whole
from arm_control.maths.arrays import Records
from arm_control.maths.transforms import invert, transform_point
from arm_control.model.robot import Robot
from arm_control.model.tooled import TooledRobot, bodies_without_tool
from arm_control.settings.kinds import Kind, between, choice, numbers, whole
from arm_control.settings.yaml_text import load_yaml

VERSION = 2
SIMULATION = "simulation"
HARDWARE = "hardware"
LOG = "log"
UNKNOWN = "unknown"
SOURCES = (SIMULATION, HARDWARE, LOG, UNKNOWN)
"""A calibration has one of these sources. Files of version 1 and arrays in Python name none."""
DRIVE_FIELDS = {
    "rotor_inertia": "armature",
    "viscous_friction": "damping",
    "coulomb_friction": "friction",
    "effort_offset": "effort_offset",
}
"""This table maps each key of a joint in the file to its field in `Robot.bodies`."""

_NON_NEGATIVE = between(0, 1e9)
_SIGNED = between(-1e9, 1e9)
_JOINT = {key: _SIGNED if key == "effort_offset" else _NON_NEGATIVE for key in DRIVE_FIELDS}
_LINK: dict[str, Kind[Any]] = {
    "length": _NON_NEGATIVE,
    "mass": _NON_NEGATIVE,
    "centre": numbers("[x, y, z]", lambda n: n == 3, _SIGNED),
    "inertia": numbers("[ixx, iyy, izz, ixy, ixz, iyz]", lambda n: n == 6, _SIGNED),
}
# Indexing [ixx, iyy, izz, ixy, ixz, iyz] with this table gives the inertia tensor.
_TENSOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_HEADER = """\
# An arm_control calibration, in SI units. Give it as calibration:=FILE.
# A link includes all that is fixed to it. Its centre, and its inertia about that centre
# [ixx, iyy, izz, ixy, ixz, iyz], are in its own axes. Its length, from the joint before, is there
# to recognise the robot.
"""


@dataclass(frozen=True)
class Calibration:
    """A calibration holds the identified parameters of an arm's drives and links, in SI units."""

    robot: str
    """The robot's name is the one in its URDF."""
    joints: Mapping[str, Mapping[str, float]]
    """Each joint's name maps to its values for the keys of `DRIVE_FIELDS`."""
    links: Mapping[str, Mapping[str, Any]]
    """Each link's name maps to its length, mass, centre and inertia, as the file's header says."""
    source: str = field(default=UNKNOWN, kw_only=True)
    """The source says where the measurements came from, and is one of `SOURCES`."""

    @classmethod
    def of(cls, robot: Robot, bodies: Records) -> "Calibration":
        """Return the calibration for ``bodies``, which are laid out as ``robot.bodies``.

        A calibration is of the bare robot, so the mass of any tool is left out.
        """
        bodies = bodies_without_tool(robot, bodies)
        joints = {
            name: {key: _rounded(body[own]) for key, own in DRIVE_FIELDS.items()}
            for name, body in zip(robot.joint_names, bodies, strict=False)
        }
        links = {}
        for joint, body, length in zip(robot.chain, bodies, _lengths(robot), strict=False):
            to_link = invert(robot.mounts[joint.child].offset)
            tensor = to_link[:3, :3] @ _consistent_inertia(body["inertia"]) @ to_link[:3, :3].T
            links[joint.child] = {
                "length": _rounded(length),
                "mass": _rounded(body["mass"]),
                "centre": [_rounded(x) for x in transform_point(to_link, body["centre"])],
                "inertia": [_rounded(tensor[k == _TENSOR][0]) for k in range(6)],
            }
        return cls(robot.name, joints, links)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration as YAML. If writing fails, an existing file stays as it was."""
        content = {"robot": self.robot, "joints": self.joints, "links": self.links}
        text = yaml.safe_dump(
            {"calibration_version": VERSION, "source": self.source, **content},
            default_flow_style=None,
            sort_keys=False,
            allow_unicode=True,
            width=1000,
        )
        write_whole(Path(path).expanduser(), (_HEADER + text).encode())

    def applied_to(self, robot: Robot) -> Robot:
        """Return a copy of a robot that has this calibration's drives and masses.

        Raises:
            ArmControlError: The calibration is for another robot or tip, or it has a friction, an
                offset or an inertia that is physically impossible.
        """
        if isinstance(robot, TooledRobot):
            tooled: Robot = robot.tool.mounted_on(self.applied_to(robot.bare))
            return tooled
        self._require_same(robot)
        bodies = robot.bodies.copy()
        for name, body in zip(robot.joint_names, bodies, strict=False):
            for key, own in DRIVE_FIELDS.items():
                body[own] = self.joints[name][key]
            if not body["effort"]:  # A passive joint has no drive to be offset.
                body["effort_offset"] = 0.0
            elif max(body["friction"], abs(body["effort_offset"])) >= body["effort"]:
                raise ArmControlError(
                    f"joint {name!r}: its friction or offset is impossible, being more than its "
                    f"effort limit of {body['effort']:g}"
                )
        for joint, body in zip(robot.chain, bodies, strict=False):
            link = self.links[joint.child]
            offset = robot.mounts[joint.child].offset
            body["mass"] = link["mass"]
            body["centre"] = transform_point(offset, link["centre"])
            body["inertia"] = offset[:3, :3] @ np.array(link["inertia"])[_TENSOR] @ offset[:3, :3].T
            moments = np.linalg.eigvalsh(body["inertia"])
            if moments[2] > (moments[0] + moments[1]) * 1.001 + 1e-12:
                raise ArmControlError(
                    f"link {joint.child!r}: its inertia is impossible, with a principal moment "
                    "that is negative or exceeds the other two"
                )
        return robot.calibrated(bodies)

    def _require_same(self, robot: Robot) -> None:
        """Raise unless the robot has this calibration's name, joints, links and link lengths."""
        robot.require_one_tip()
        if self.robot != robot.name:
            raise ArmControlError(f"it is for another robot, {self.robot!r}, not {robot.name!r}")
        links = [joint.child for joint in robot.chain]
        for given, own in ((self.joints, robot.joint_names), (self.links, links)):
            if set(given) != set(own):
                raise ArmControlError(
                    f"it is for another robot or tip: it has {', '.join(given)}, and the chain to "
                    f"{robot.tip!r} has {', '.join(own)}"
                )
        for name, length in zip(links, _lengths(robot), strict=False):
            if abs(self.links[name]["length"] - length) > 0.02 * robot.survey.size:
                raise ArmControlError(
                    f"it is for another robot of the same name: link {name!r} is "
                    f"{self.links[name]['length']:g} m from the joint before, not {length:g} m"
                )


def read_calibration(path: Path) -> Calibration:
    """Read a calibration file.

    Raises:
        ArmControlError: The file is unreadable, incomplete or of a newer format, or it has an
            unknown key or a value out of range.
    """
    tree = load_yaml(path)
    with blaming(path):
        if not isinstance(tree, dict) or "calibration_version" not in tree:
            raise ArmControlError("not a calibration: it has no calibration_version")
        version = whole(1, 10**6).check("calibration_version", tree.pop("calibration_version"))
        if version > VERSION:
            raise ArmControlError(
                f"its format version is {version}, newer than this arm_control's {VERSION}; upgrade"
            )
        keys = ("robot", "joints", "links")
        _require_keys(tree, (*keys, "source") if version > 1 else keys)
        source = choice(*SOURCES).check("source", tree.get("source", UNKNOWN))
        joints = _table(tree, "joints", _JOINT)
        links = _table(tree, "links", _LINK)
        return Calibration(str(tree["robot"]), joints, links, source=source)


def _require_keys(mapping: Any, keys: tuple[str, ...]) -> None:
    """Raise unless ``mapping`` is a dictionary with exactly these keys."""
    for key in mapping if isinstance(mapping, dict) else ():
        if key not in keys:
            raise unknown("key", key, keys)
    if missing := [key for key in keys if not isinstance(mapping, dict) or key not in mapping]:
        raise ArmControlError(f"{', '.join(missing)} missing; is the file cut short?")


def _table(tree: Any, name: str, kinds: Mapping[str, Kind[Any]]) -> dict[str, dict[str, Any]]:
    """Return the file's table of joints or of links, with every value checked."""
    if not isinstance(tree[name], dict):
        raise ArmControlError(f"{name} must map names to their values")
    table = {}
    for row, values in tree[name].items():
        with blaming(f"{name[:-1]} {row!r}"):
            _require_keys(values, tuple(kinds))
            table[row] = {key: kind.check(key, values[key]) for key, kind in kinds.items()}
    return table


def _lengths(robot: Robot) -> list[float]:
    """Return each joint's distance from the joint before, in m.

    The first is given as zero, since it depends on how the arm is mounted.
    """
    return [0.0, *np.linalg.norm(robot.bodies["offset"][1:], axis=1).tolist()]


def _consistent_inertia(inertia: Any) -> Any:
    """Return the nearest physically consistent inertia tensor. Some vendors' tensors are not."""
    spread, axes = np.linalg.eigh(np.trace(inertia) / 2 * np.eye(3) - inertia)
    spread = np.maximum(spread, 0.0)
    return axes * (spread.sum() - spread) @ axes.T


def _rounded(value: float) -> float:
    """Round to seven significant digits, and turn -0.0 into 0.0."""
    return float(f"{value:.7g}") + 0.0
