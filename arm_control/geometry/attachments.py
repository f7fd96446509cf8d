"""This module lists what an arm carries, for drawing and recording, and checks a tool's room."""

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.rules import Attached, Rules
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import tool_of
from arm_control.geometry.world import TOUCHING
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of


def attachments(robot: Robot, scene: Scene) -> list[Attached]:
    """Return all that the arm carries: its tool, a scene's attached objects, and what it holds."""
    found = [*_tool_attachment(robot), *scene.rules.attached]
    if scene.held and scene.hand:
        held = scene.held.moved(scene.hand.grip)
        found.append(Attached(held.name, robot.tip, (held,), frozenset()))
    return found


def carried_shapes(robot: Robot, scene: Scene, q: Array) -> list[Obstacle]:
    """Return the shapes of the `attachments` in the root link's frame, with the joints at ``q``."""
    return [
        part.moved(robot.link_pose(q, part.frame or attached.link) @ part.pose)
        for attached in attachments(robot, scene)
        for part in attached.parts
    ]


def require_tool_clear(robot: Robot, scene: Scene, q: Array) -> None:
    """Raise `ArmControlError` if a robot's tool is in an obstacle or in the arm, at ``q``.

    The robot's own pairs leave out a link that the tool is always in, as they do for a URDF's
    links. Only the wrist may be such a link, so the tool is also checked as an attached object.
    """
    if not (tool := _tool_attachment(robot)):
        return
    rules = scene.rules.including(Rules(tuple(tool)))
    worlds = (
        robot.shapes.world(scene, exact=True),
        bare_of(robot).shapes.world(Scene(hand=scene.hand, rules=rules), exact=True),
    )
    for world in filter(None, worlds):
        distances = world.distances(q)
        for pair in distances.argsort()[: (distances < -TOUCHING).sum()]:
            names = list(world.between(int(pair)))
            if robot.tip in names:
                names.remove(robot.tip)
                raise ArmControlError(
                    f"the tool would be in a collision, {-distances[pair] * 1e3:.1f} mm deep in "
                    f"{names[0]!r}; move the arm clear first"
                )


def _tool_attachment(robot: Robot) -> list[Attached]:
    """Return the attachment for a robot's tool, which may touch the wrist's last two bodies."""
    if not ((tool := tool_of(robot)) and tool.shapes):
        return []
    last = robot.chain[-1]
    wrist = {robot.mounts[link].body for link in (last.parent, last.child)}
    touching = frozenset(link for link, mount in robot.mounts.items() if mount.body in wrist)
    return [Attached(robot.tip, bare_of(robot).tip, tool.shapes, touching)]
