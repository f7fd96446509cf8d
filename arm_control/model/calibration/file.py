"""A calibration, and its YAML file."""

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
from arm_control.settings.kinds import Kind, between, choice, numbers, whole
from arm_control.settings.yaml_text import load_yaml

VERSION = 2
SIMULATION, HARDWARE, LOG, UNKNOWN = SOURCES = ("simulation", "hardware", "log", "unknown")
"""What a calibration may be from. Files of version 1 do not say, and nor do arrays in Python."""
DRIVE_FIELDS = {
    "rotor_inertia": "armature",
    "viscous_friction": "damping",
    "coulomb_friction": "friction",
    "effort_offset": "effort_offset",
}
"""Each key of a joint in the file, and its field in the kernels' model."""

_SIZE, _SIGNED = between(0, 1e9), between(-1e9, 1e9)
_JOINT = {key: _SIGNED if key == "effort_offset" else _SIZE for key in DRIVE_FIELDS}
_LINK: dict[str, Kind[Any]] = {
    "length": _SIZE,
    "mass": _SIZE,
    "centre": numbers("[x, y, z]", lambda n: n == 3, _SIGNED),
    "inertia": numbers("[ixx, iyy, izz, ixy, ixz, iyz]", lambda n: n == 6, _SIGNED),
}
_TENSOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_HEADER = """\
# An arm_control calibration, in SI units. Give it as calibration:=FILE.
# A link includes all that is fixed to it. Its centre, and its inertia about that centre
# [ixx, iyy, izz, ixy, ixz, iyz], are in its own axes. Its length, from the joint before, is there
# to recognise the robot.
"""


@dataclass(frozen=True)
class Calibration:
    """An arm's drives and masses as they were measured, by joint and by link."""

    robot: str
    joints: Mapping[str, Mapping[str, float]]
    links: Mapping[str, Mapping[str, Any]]
    source: str = field(default=UNKNOWN, kw_only=True)
    """Where the measurements are from: one of `SOURCES`."""

    @classmethod
    def of(cls, robot: Robot, bodies: Records) -> "Calibration":
        """Describe a robot's bodies."""
        joints = {
            name: {key: _rounded(body[own]) for key, own in DRIVE_FIELDS.items()}
            for name, body in zip(robot.joint_names, bodies, strict=False)
        }
        links = {}
        for joint, body, length in zip(robot.chain, bodies, _lengths(robot), strict=False):
            to_link = invert(robot.mounts[joint.child].offset)
            tensor = to_link[:3, :3] @ _possible(body["inertia"]) @ to_link[:3, :3].T
            links[joint.child] = {
                "length": _rounded(length),
                "mass": _rounded(body["mass"]),
                "centre": [_rounded(x) for x in transform_point(to_link, body["centre"])],
                "inertia": [_rounded(tensor[k == _TENSOR][0]) for k in range(6)],
            }
        return cls(robot.name, joints, links)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file. If that fails, one that was there stays as it was."""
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
        """The robot with these drives and masses. Raises unless they are this robot's."""
        self._require_same(robot)
        bodies = robot.bodies.copy()
        for name, body in zip(robot.joint_names, bodies, strict=False):
            for key, own in DRIVE_FIELDS.items():
                body[own] = self.joints[name][key]
            if max(body["friction"], abs(body["effort_offset"])) >= body["effort"]:
                raise ArmControlError(
                    f"joint {name!r}: its friction or offset is impossible, being more than its "
                    f"effort limit of {body['effort']:g}"
                )
        for joint, body in zip(robot.chain, bodies, strict=False):
            link, offset = self.links[joint.child], robot.mounts[joint.child].offset
            body["mass"], body["centre"] = link["mass"], transform_point(offset, link["centre"])
            body["inertia"] = offset[:3, :3] @ np.array(link["inertia"])[_TENSOR] @ offset[:3, :3].T
            moments = np.linalg.eigvalsh(body["inertia"])
            if moments[2] > (moments[0] + moments[1]) * 1.001 + 1e-12:
                raise ArmControlError(
                    f"link {joint.child!r}: its inertia is impossible, with a principal moment "
                    "that is negative or exceeds the other two"
                )
        return robot.calibrated(bodies)

    def _require_same(self, robot: Robot) -> None:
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
    """Read and check a file."""
    tree = load_yaml(path)
    with blaming(path):
        if not isinstance(tree, dict) or "calibration_version" not in tree:
            raise ArmControlError("not a calibration: it has no calibration_version")
        version = whole(1, 10**6).check("calibration_version", tree.pop("calibration_version"))
        if version > VERSION:
            raise ArmControlError(
                f"its format version is {version}, newer than this arm_control's {VERSION}; upgrade"
            )
        _require_keys(tree, ("robot", "joints", "links") + ("source",) * (version > 1))
        source = choice(*SOURCES).check("source", tree.get("source", UNKNOWN))
        joints, links = _table(tree, "joints", _JOINT), _table(tree, "links", _LINK)
        return Calibration(str(tree["robot"]), joints, links, source=source)


def _require_keys(mapping: Any, keys: tuple[str, ...]) -> None:
    for key in mapping if isinstance(mapping, dict) else ():
        if key not in keys:
            raise unknown("key", key, keys)
    if missing := [key for key in keys if not isinstance(mapping, dict) or key not in mapping]:
        raise ArmControlError(f"{', '.join(missing)} missing; is the file cut short?")


def _table(tree: Any, name: str, kinds: Mapping[str, Kind[Any]]) -> dict[str, dict[str, Any]]:
    if not isinstance(tree[name], dict):
        raise ArmControlError(f"{name} must map names to their values")
    table = {}
    for row, values in tree[name].items():
        with blaming(f"{name[:-1]} {row!r}"):
            _require_keys(values, tuple(kinds))
            table[row] = {key: kind.check(key, values[key]) for key, kind in kinds.items()}
    return table


def _lengths(robot: Robot) -> list[float]:
    """The first joint's place depends on how the arm is mounted, so it does not count."""
    return [0.0, *np.linalg.norm(robot.bodies["offset"][1:], axis=1).tolist()]


def _possible(inertia: Any) -> Any:
    """The nearest inertia that a body can have. Some vendors' are not."""
    spread, axes = np.linalg.eigh(np.trace(inertia) / 2 * np.eye(3) - inertia)
    spread = np.maximum(spread, 0.0)
    return axes * (spread.sum() - spread) @ axes.T


def _rounded(value: float) -> float:
    return float(f"{value:.7g}") + 0.0
