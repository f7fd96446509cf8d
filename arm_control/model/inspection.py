"""This module reports what was understood of a URDF, and what is suspect in it."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot


def summarise(robot: Robot) -> dict[str, Any]:
    """Return what ``arm_control inspect`` shows, as plain data. An absent limit is None.

    With several tips, the entries about the tip are under ``groups``, by each group's name.
    """
    joints = [
        {
            "name": joint.name,
            "type": joint.kind,
            **{
                name: _finite_or_none(getattr(joint, name))
                for name in ("lower", "upper", "effort", "speed", "damping")
            },
            **({"effort": 0.0} if joint.name in robot.passive_names else {}),
            "home": home,
            "soft_limits": (
                [_finite_or_none(x) for x in joint.soft_limits] if joint.soft_limits else None
            ),
        }
        for joint, home in zip(robot.joints, robot.home.tolist(), strict=True)
    ]
    groups = {name: _summarise_group(robot, name) for name in robot.groups}
    return {
        "name": robot.name,
        "root": robot.root,
        **(next(iter(groups.values())) if len(groups) == 1 else {"groups": groups}),
        "tip_candidates": robot.description.tip_candidates(),
        "joints": joints,
        "held_joints": dict(robot.held_joints),
        "mimic_joints": {
            name: {"joint": robot.joint_names[leader], "multiplier": multiplier, "offset": offset}
            for name, (leader, multiplier, offset) in robot.mimic_joints.items()
        },
        "mass": sum(link.mass for link in robot.description.links.values()),
        "moving_mass": float(robot.bodies["mass"].sum()),
        "reach": robot.survey.reach,
        "suspect": [*assumptions(robot), *_inertias(robot), *_strength(robot), *_remarks(robot)],
    }


def _summarise_group(robot: Robot, name: str) -> dict[str, Any]:
    """Return a group's tip and joints, and the tip's pose at home."""
    pose = robot.tip_pose(robot.home, name)
    return {
        "tip": robot.tips[name],
        "joint_names": robot.groups[name].joint_names,
        "tip_at_home": pose[:3, 3].tolist(),
        "tip_axes_at_home": dict(zip("xyz", pose[:3, :3].T.tolist(), strict=True)),
        "tip_orientation_at_home": to_quaternion(pose[:3, :3]).tolist(),
    }


def assumptions(robot: Robot) -> Iterator[str]:
    """Yield a message for each thing that was assumed to load the file.

    Every load warns of these.
    """
    for limit, field in (("effort", "effort"), ("velocity", "speed"), ("position", "upper")):
        blank = [
            joint.name
            for joint in robot.joints
            if math.isinf(getattr(joint, field)) and (field, joint.kind) != ("upper", "continuous")
        ]
        if blank:
            yield f"no {limit} limit given for {_listed(blank)}; taken as unlimited"
    if missing := robot.description.missing_meshes:
        yield f"mesh not found, so not drawn: {_listed(missing, 2)}"
    if guessed := [name for name in robot.description.guessed if robot.mounts[name].body >= 0]:
        yield f"no inertia given for {_listed(guessed)}; it is estimated, so calibrate a real arm"


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _inertias(robot: Robot) -> Iterator[str]:
    """Yield a message for each moving link whose inertia is impossible, too large or absent."""
    for name, link in robot.description.links.items():
        if robot.mounts[name].body < 0:
            continue
        small, middle, large = np.linalg.eigvalsh(link.inertia)
        if small < -1e-9 * large:
            yield f"link {name!r} has an impossible inertia: a principal moment is negative"
        elif large > (small + middle) * 1.001:
            yield f"link {name!r} has an impossible inertia: one moment exceeds the other two"
        elif large > 0 and not link.mass:
            yield f"link {name!r} has an impossible inertia: it has no mass"
        elif large > link.mass * (2 * max(robot.survey.reach, robot.survey.size)) ** 2:
            yield f"link {name!r} has an inertia too large for its mass and the arm's size"
    for joint, mass in zip(robot.chain, robot.bodies["mass"], strict=False):
        if not mass:
            yield f"link {joint.child!r} moves but is massless"


def _strength(robot: Robot) -> Iterator[str]:
    """Yield a message for each joint that cannot hold the arm up in some sampled pose."""
    needed = np.abs([robot.gravity(q) for q in robot.survey.q])
    for joint, efforts in zip(robot.joints, needed.T, strict=True):
        if joint.name not in robot.passive_names and (share := np.mean(efforts > joint.effort)):
            yield (
                f"joint {joint.name!r} is too weak to hold the arm up in {share:.0%} of poses: "
                f"its effort limit is {joint.effort:g}, and gravity needs up to {efforts.max():.3g}"
            )


def _remarks(robot: Robot) -> Iterator[str]:
    """Yield a message for each part of the files that is doubtful, scaled, ignored or held."""
    yield from robot.description.doubts
    for joint in robot.joints:
        if joint.seems_in_degrees(joint.lower) or joint.seems_in_degrees(joint.upper):
            yield (
                f"joint {joint.name!r} turns from {joint.lower:g} to {joint.upper:g} rad; if its "
                "limits are in degrees, give them in radians"
            )
        elif joint.seems_in_degrees(joint.speed):
            yield (
                f"joint {joint.name!r} may turn at {joint.speed:g} rad/s; if that is in degrees, "
                "give it in radians"
            )
    scales = robot.description.speed_scale, robot.description.acceleration_scale
    if min(scales) < 1:
        yield (
            f"the limits file scales smooth motions to {scales[0]:.0%} of each joint's speed "
            f"and {scales[1]:.0%} of its acceleration"
        )
    if with_friction := [joint.name for joint in robot.joints if joint.friction]:
        names = _listed(with_friction)
        yield f"the URDF's Coulomb friction is ignored on {names}; calibrate measures it"
    joints = robot.description.joints
    chain = {joint.name for joint in robot.chain}
    if mimics := [name for name in robot.mimic_joints if name not in chain]:
        yield f"the masses moved by mimic joints off the chain are taken as held: {_listed(mimics)}"
    if free := [joint.name for joint in joints if joint.kind in ("floating", "planar")]:
        yield f"floating and planar joints are taken as fixed: {_listed(free)}"


def _listed(names: Iterable[str], most: int = 8) -> str:
    """Join the first few names with commas, and say how many more there are."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
