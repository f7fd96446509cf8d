"""This module applies a scene's attached objects and collision matrix to an arm's shapes."""

from dataclasses import replace

import numpy as np

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.scenes.rules import Attached, Rules
from arm_control.geometry.solids.convex import Piece


def equipped(shapes: ArmShapes, rules: Rules) -> ArmShapes:
    """Return the shapes with the attached objects, and without the pairs that may touch.

    Raises:
        ArmControlError: The rules do not fit the robot.
    """
    robot = shapes.robot
    rules.check(robot)
    for attached in rules.attached:
        shapes = shapes.carrying(_pieces(shapes, attached), attached.touch_links)
        shapes = replace(shapes, carriers={**shapes.carriers, attached.name: attached.link})
    names = [piece.name for piece in shapes.pieces]
    kept = np.array([not rules.may_touch(names[a], names[b]) for a, b in shapes.pairs], bool)
    if kept.all():
        return shapes
    return replace(shapes, pairs=shapes.pairs[kept], usual=shapes.usual[kept])


def _pieces(shapes: ArmShapes, attached: Attached) -> list[Piece]:
    """Return an attached object's convex pieces, placed on the body that carries it."""
    mounts = shapes.robot.mounts
    pieces = []
    for part in attached.parts:
        mount = mounts[part.frame or attached.link]
        there = part.moved(mount.offset @ part.pose)
        pieces += [p._replace(body=mount.body) for p in there.pieces(attached.name, moving=True)]
    return pieces
