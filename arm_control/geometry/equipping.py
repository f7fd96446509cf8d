"""An arm's shapes under a scene's rules: with what is attached, less the pairs that may touch."""

from dataclasses import replace

import numpy as np

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.scenes.rules import Attached, Rules
from arm_control.geometry.solids.convex import Piece


def equipped(shapes: ArmShapes, rules: Rules) -> ArmShapes:
    """Return the shapes under some rules, which are checked against the robot or raise."""
    robot = shapes.robot
    rules.check(robot)
    for attached in rules.attached:
        shapes = shapes.carrying(_pieces(shapes, attached), attached.touch_links)
        shapes = replace(shapes, carriers={**shapes.carriers, attached.name: attached.link})
    names = [piece.name for piece in shapes.pieces]
    kept = np.array([not rules.may_touch(names[a], names[b]) for a, b in shapes.pairs], bool)
    return (
        shapes
        if kept.all()
        else replace(shapes, pairs=shapes.pairs[kept], usual=shapes.usual[kept])
    )


def _pieces(shapes: ArmShapes, attached: Attached) -> list[Piece]:
    mounts, pieces = shapes.robot.mounts, []
    for part in attached.parts:
        mount = mounts[part.frame or attached.link]
        there = part.moved(mount.offset @ part.pose)
        pieces += [p._replace(body=mount.body) for p in there.pieces(attached.name, moving=True)]
    return pieces
