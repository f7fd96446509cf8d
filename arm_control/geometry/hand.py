"""This module adds the state of the gripper, and the object that it holds, to an arm's shapes."""

from dataclasses import replace

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.solids.convex import shrunk
from arm_control.geometry.world import SKIN
from arm_control.model.chain import Payload
from arm_control.model.robot import Robot
from arm_control.model.tooled import TooledRobot


def has_suction(robot: Robot) -> bool:
    """Return whether a robot carries a suction tool, which then grasps in place of any fingers."""
    return isinstance(robot, TooledRobot) and bool(robot.tool.suction)


def posed(shapes: ArmShapes, gripper: Gripper | None, scene: Scene, exact: bool) -> ArmShapes:
    """Return the shapes with the fingers at the scene's width, and with the held object.

    Args:
        shapes: The arm's shapes, with the fingers where the URDF leaves them.
        gripper: The arm's gripper, if it has one.
        scene: A scene that has a ``hand``.
        exact: Whether the held object keeps its true size. If not, it is shrunk by `SKIN` so that
            it may rest on things, and the fingers or a suction cup may touch loose objects.
    """
    assert scene.hand
    robot = shapes.robot
    last = len(shapes.robot.chain) - 1
    held = []
    if scene.held:
        there = scene.held.moved(robot.mounts[robot.tip].offset @ scene.hand.grip)
        own = there.pieces(there.name, moving=True)
        skin = 0.0 if exact else SKIN
        held = [shrunk(piece, skin)._replace(body=last) for piece in own]
    # The result's pieces and solids are copies, so they can be changed.
    shapes = shapes.carrying(held)
    pieces = shapes.pieces
    solids = shapes.packed.solids
    shifts = gripper.shifts(scene.hand.width) if gripper and scene.hand.width is not None else {}
    for k, piece in enumerate(pieces):
        if (link := shapes.carriers.get(piece.name, piece.name)) in shifts:
            pose = shifts[link] @ piece.pose
            pieces[k] = piece._replace(pose=pose)
            solids["own_rotation"][k] = pose[:3, :3]
            solids["own_centre"][k] = pose[:3, 3]
    touching = gripper.sides[0] | gripper.sides[1] if gripper else set()
    if has_suction(robot):  # The tool may have no shapes, and the cup be a link of the URDF.
        touching |= {piece.name for piece in pieces if piece.body == last} - {scene.hand.held}
    return replace(shapes, fingers=frozenset(() if exact else touching))


def payload_of(robot: Robot, scene: Scene) -> Payload | None:
    """Return the held object as a payload on the last body, or None if no mass is held."""
    if not (scene.hand and scene.held and scene.held.mass):
        return None
    pose = robot.mounts[robot.tip].offset @ scene.hand.grip
    centre, moments = scene.held.inertia()
    R = pose[:3, :3]
    return Payload(scene.held.mass, R @ centre + pose[:3, 3], R * moments @ R.T)
