"""An arm's shapes with the gripper's fingers where they are, and with what those hold."""

from dataclasses import replace

import numpy as np

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import shrunk
from arm_control.geometry.world import SKIN, World
from arm_control.maths.arrays import Array
from arm_control.model.chain import Payload
from arm_control.model.robot import Robot


def posed(shapes: ArmShapes, gripper: Gripper | None, scene: Scene, exact: bool) -> ArmShapes:
    """What is held loses its `SKIN`, unless it must be ``exact``, so that it may rest on things."""
    assert scene.hand
    robot, last, held = shapes.robot, len(shapes.robot.chain) - 1, []
    if scene.held:
        there = scene.held.moved(robot.mounts[robot.tip].offset @ scene.hand.grip)
        own = there.pieces(there.name, moving=True)
        held = [shrunk(piece, SKIN * (not exact))._replace(body=last) for piece in own]
    shapes = shapes.carrying(held)  # Its pieces and its solids are copies.
    pieces, solids = shapes.pieces, shapes.packed.solids
    shifts = gripper.shifts(scene.hand.width) if gripper and scene.hand.width is not None else {}
    for k, piece in enumerate(pieces):
        if (link := shapes.carriers.get(piece.name, piece.name)) in shifts:
            pose = shifts[link] @ piece.pose
            pieces[k] = piece._replace(pose=pose)
            solids["own_rotation"][k], solids["own_centre"][k] = pose[:3, :3], pose[:3, 3]
    fingers = frozenset(gripper.sides[0] | gripper.sides[1] if gripper and not exact else ())
    return replace(shapes, fingers=fingers)


def payload_of(robot: Robot, scene: Scene) -> Payload | None:
    """Return what the gripper holds, if that has a mass."""
    if not (scene.hand and scene.held and scene.held.mass):
        return None
    pose, (centre, moments) = robot.mounts[robot.tip].offset @ scene.hand.grip, scene.held.inertia()
    R = pose[:3, :3]
    return Payload(scene.held.mass, R @ centre + pose[:3, 3], R * moments @ R.T)


def finger_gaps(world: World, gripper: Gripper, q: Array) -> dict[str, Array]:
    """Return how far each thing near the gripper is from either of its sides, m."""
    distances, found = world.distances(q, gripper.widest), dict[str, Array]()
    for pair in world.own + np.flatnonzero(distances[world.own :] < gripper.widest):
        link, name = world.between(int(pair))
        sides = [distances[pair] if link in side else np.inf for side in gripper.sides]
        found[name] = np.minimum(found.get(name, np.inf), sides)
    return found
