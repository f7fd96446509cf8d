"""This module writes the URDF for PyBullet: the lumped bodies, and nothing it would misread.

Link i + 1 of the URDF is body i of the robot, and becomes PyBullet's link i. Held joints are
already part of the bodies, inertias are diagonal, and damping is left to the plant.
"""

import math
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from arm_control.geometry.scenes.obstacles import Mesh, Obstacle
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, transform
from arm_control.model.description import Visual
from arm_control.model.reading.rewriting import add_origin, text_of
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of

_MESH_TYPES = (".obj", ".stl", ".dae")
_GREY = (0.75, 0.77, 0.8, 1.0)
_VIOLET = (0.63, 0.47, 0.9, 1.0)


def _unit_cylinder(sides: int = 32) -> str:
    """Return the text of an OBJ mesh of a cylinder along z, with radius 1 and length 1."""
    lines = []
    for i in range(sides):
        x, y = math.cos(math.tau * i / sides), math.sin(math.tau * i / sides)
        lines += [f"v {x} {y} -0.5", f"v {x} {y} 0.5", f"vn {x} {y} 0"]
    lines += ["vn 0 0 -1", "vn 0 0 1"]
    for i in range(sides):
        j = (i + 1) % sides
        corners = (2 * i + 1, i), (2 * j + 1, j), (2 * j + 2, j), (2 * i + 2, i)
        lines.append("f " + " ".join(f"{vertex}//{side + 1}" for vertex, side in corners))
    lines.append("f " + " ".join(f"{2 * i + 1}//{sides + 1}" for i in reversed(range(sides))))
    lines.append("f " + " ".join(f"{2 * i + 2}//{sides + 2}" for i in range(sides)))
    return "\n".join(lines) + "\n"


CYLINDER = {"unit_cylinder.obj": _unit_cylinder()}
"""The mesh file that a URDF with visuals needs, as PyBullet shades its own cylinders badly."""


def principal_axes(inertia: Array) -> tuple[Array, Array]:
    """Return the principal moments of a 3x3 inertia tensor, and the rotation to their axes."""
    moments, axes = np.linalg.eigh(inertia)
    return moments, axes * np.sign(np.linalg.det(axes))


def plant_urdf(robot: Robot, looks: str = "none") -> str:
    """Write the URDF that PyBullet loads for a robot.

    Args:
        robot: The arm.
        looks: What is drawn: ``none``, ``visuals`` (those of the robot's own file) or ``sticks``.

    Returns:
        The text of the URDF. If anything is drawn, it needs the file in `CYLINDER` beside it.
    """
    root = Element("robot", name="arm")
    links = [_link(root, 0, 0.0, np.eye(4), np.zeros(3))]
    for i, body in enumerate(robot.bodies):
        moments, axes = principal_axes(body["inertia"])
        links.append(_link(root, i + 1, body["mass"], transform(axes, body["centre"]), moments))
        # With mimic joints, the plant keeps the limits itself.
        ends = (body["lower"], body["upper"]) if robot.chain == robot.joints else (-np.inf, np.inf)
        if body["slides"]:
            kind = "prismatic"
        elif any(np.isfinite(ends)):
            kind = "revolute"
        else:
            kind = "continuous"
        joint = SubElement(
            root, "joint", name=f"j{i}", type=kind if i < len(robot.chain) else "fixed"
        )
        SubElement(joint, "parent", link=f"l{i}")
        SubElement(joint, "child", link=f"l{i + 1}")
        add_origin(joint, transform(body["rotation"], body["offset"]))
        SubElement(joint, "axis", xyz="0 0 1")
        if kind != "continuous":
            lower, upper = (text_of([np.clip(end, -1e9, 1e9)]) for end in ends)
            SubElement(joint, "limit", lower=lower, upper=upper, effort="0", velocity="0")

    if looks != "none":
        for index, visuals in enumerate(_visuals(robot, own=looks == "visuals")):
            for number, (pose, visual) in enumerate(visuals):
                _visual(links[index], f"m{index}_{number}", pose, visual)
    return tostring(root, "unicode")


def _visuals(robot: Robot, own: bool) -> list[list[tuple[Array, Visual]]]:
    """List the shapes to draw on the base and on each body, with the URDF's own if ``own``.

    If the arm has no visuals, or lacks some meshes, a body with nothing to show gets a stick.
    """
    drawn: list[list[tuple[Array, Visual]]] = [[] for _ in robot.bodies]
    for name, link in robot.description.links.items() if own else ():
        mount = robot.mounts[name]
        for visual in link.visuals:
            if not visual.mesh or visual.mesh.suffix.lower() in _MESH_TYPES:
                drawn[mount.body + 1].append((mount.offset @ visual.origin, visual))
    radius = 0.035 * robot.survey.size
    bare = not any(drawn[1:]) or robot.description.missing_meshes
    for visuals, following in zip(drawn, robot.bodies, strict=True):
        if bare and not visuals:
            end = following["offset"]
            length = float(np.linalg.norm(following["offset"]))
            ball = Visual(
                np.eye(4), "sphere", {"radius": (1.5 * radius,)}, None, (0.13, 0.45, 0.8, 1)
            )
            visuals.append((np.eye(4), ball))
            if length > radius:
                size = {"radius": (radius,), "length": (length,)}
                pose = transform(frame_along(end / length), end / 2)
                visuals.append((pose, Visual(np.eye(4), "cylinder", size, None, None)))
    if tool := tool_of(robot):
        flange = robot.mounts[bare_of(robot).tip]
        for visual in map(_tool_visual, tool.shapes):
            drawn[flange.body + 1].append((flange.offset @ visual.origin, visual))
    return drawn


def _tool_visual(shape: Obstacle) -> Visual:
    """Return one of a tool's shapes as a visual. A mesh is drawn as its bounding box."""
    if isinstance(shape, Mesh):
        pose = shape.pose @ transform(translation=shape.inertia()[0])
        return Visual(pose, "box", {"size": tuple(np.ptp(shape.vertices, axis=0))}, None, _VIOLET)
    lengths = {"radius": shape.size[:1], "length": shape.size[1:]}
    size = {"size": shape.size} if shape.shape == "box" else {k: v for k, v in lengths.items() if v}
    return Visual(shape.pose, shape.shape, size, None, _VIOLET)


def _link(root: Element, index: int, mass: float, frame: Array, moments: Array) -> Element:
    link = SubElement(root, "link", name=f"l{index}")
    inertial = SubElement(link, "inertial")
    add_origin(inertial, frame)
    SubElement(inertial, "mass", value=text_of([mass]))
    xx, yy, zz = text_of(moments).split()
    SubElement(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy="0", ixz="0", iyz="0")
    return link


def _visual(link: Element, material: str, pose: Array, visual: Visual) -> None:
    element = SubElement(link, "visual")
    add_origin(element, pose)
    size = {name: text_of(values) for name, values in visual.size.items()}
    if visual.mesh:
        size["filename"] = str(visual.mesh)
    shape = visual.shape
    if shape == "cylinder":
        scale = "{radius} {radius} {length}".format(**size)
        shape = "mesh"
        size = {"filename": next(iter(CYLINDER)), "scale": scale}
    SubElement(SubElement(element, "geometry"), shape, size)
    colour = text_of(visual.colour or _GREY)
    SubElement(SubElement(element, "material", name=material), "color", rgba=colour)
