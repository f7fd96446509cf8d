"""This module says what a gripper's fingers or a suction cup have hold of, or would run into."""

from typing import NamedTuple

import numpy as np

from arm_control.geometry.gripper import Gripper
from arm_control.geometry.queries import gap_between
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.geometry.solids.convex import pack, primitive
from arm_control.geometry.world import SKIN, TOUCHING
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

CLOSING = 0.1
"""A finger closes on an object if their gap shrinks by this fraction of the change in width."""
SEAL = 0.003
"""A suction cup seals on a surface that is this near its tip, in m, as its lip is soft."""
# A real gripper that closes on nothing stops within this fraction of its stroke from the end.
_EMPTY_FRACTION = 0.02
# An object within this distance of both fingers, in m, may be what they hold: the scene may have
# misplaced it by that much.
_MISPLACEMENT = 0.015


class Catch(NamedTuple):
    """A catch is what a grasp has found. With neither field, it is something that no scene has."""

    name: str = ""
    """This is the name of the loose object that is held."""
    failure: str = ""
    """This clause says why nothing is held."""


def finger_gaps(robot: Robot, q: Array, scene: Scene, width: float) -> dict[str, Array]:
    """Return the distances from each obstacle near the gripper to its two sides, in m, by name.

    The arm is at joint positions ``q``, and the fingers are ``width`` metres apart.
    """
    gripper: Gripper = robot.shapes.gripper
    world = robot.shapes.world(Scene(scene, hand=Hand(width)), exact=True)
    distances = world.distances(q, gripper.widest)
    found = dict[str, Array]()
    for pair in world.own + np.flatnonzero(distances[world.own :] < gripper.widest):
        link, name = world.between(int(pair))
        sides = [distances[pair] if link in side else np.inf for side in gripper.sides]
        found[name] = np.minimum(found.get(name, np.inf), sides)
    return found


def caught_by_fingers(robot: Robot, q: Array, scene: Scene, width: float, exact: bool) -> Catch:
    """Say what has stopped the closing fingers.

    Args:
        robot: The robot, which has a gripper.
        q: The joint positions, in rad or m, shape (n,).
        scene: The obstacles.
        width: The width at which the fingers have stopped, in m.
        exact: Whether the scene has everything where it truly is, as a simulator's does.
    """
    gripper: Gripper = robot.shapes.gripper
    gaps = finger_gaps(robot, q, scene, width)
    least, most = (gripper.reachable(width + sign * SKIN) for sign in (-1, 1))
    narrower, wider = (finger_gaps(robot, q, scene, each) for each in (least, most))
    closed_on = {
        name: np.minimum(wider.get(name, np.inf), gripper.widest) - narrower.get(name, np.inf)
        > CLOSING * (most - least)
        for name in gaps
    }
    near = sorted((k for k in gaps if gaps[k].max() < _MISPLACEMENT), key=lambda k: gaps[k].max())
    loose = [name for name in near if name in scene and scene[name].mass]
    short = width - gripper.narrowest
    # An object that fills the gap is held however thin it is. The fingers may have slid it aside.
    for name in loose if short > TOUCHING / 10 else ():
        if gaps[name].sum() < SKIN and closed_on[name].any():
            return Catch(name)
    if short < _EMPTY_FRACTION * (gripper.widest - gripper.narrowest):
        return Catch(failure="the fingers have closed")
    if loose and not exact:
        return Catch(loose[0])
    for name, both in gaps.items():
        stops = closed_on[name] & ((both < SKIN) | (name in near))
        if stops.any() and not (name in scene and scene[name].mass):
            return Catch(failure=_is_fixed(name))
    return Catch(failure=f"the fingers are held at {width:.3f} m" if exact else "")


def in_the_way(robot: Robot, q: Array, scene: Scene, width: float, opened: float) -> str:
    """Name a fixed obstacle that the fingers would hit between two widths, or return ``""``."""
    now = finger_gaps(robot, q, scene, width)
    for name, gaps in finger_gaps(robot, q, scene, opened).items():
        fixed = not (name in scene and scene[name].mass)
        if fixed and gaps.min() < min(np.min(now.get(name, 0.0)), 0.0) - SKIN / 2:
            return name
    return ""


def caught_by_cup(tip: Array, scene: Scene, reach: float = SEAL) -> Catch:
    """Say which loose object a suction cup touches.

    Args:
        tip: The (4, 4) pose of the cup's tip, in the root frame.
        scene: The obstacles.
        reach: The distance from the tip within which an object is touched, in m.
    """
    point = primitive("", -1, tip, "sphere", [0.0])

    def distance(thing: Obstacle) -> float:
        return min(gap_between(pack([point, piece]), np.inf) for piece in thing.pieces(""))

    loose = {thing.name: distance(thing) for thing in scene if thing.mass and thing.name}
    nearest = min(loose, key=loose.__getitem__, default="")
    if nearest and loose[nearest] <= reach:
        return Catch(nearest)
    for thing in scene:
        if not thing.mass and distance(thing) <= reach:
            return Catch(failure=_is_fixed(thing.name or thing.shape))
    if nearest:
        return Catch(failure=f"the tip is {1e3 * loose[nearest]:.0f} mm from {nearest!r}")
    return Catch(failure="the scene has no loose object; add the part, with its mass")


def _is_fixed(name: str) -> str:
    return f"{name!r} is fixed; give it a mass to be loose"
