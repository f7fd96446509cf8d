"""Grippers' widths, with Pinocchio and Coal as judge, and a cube picked up with each.

``grippers=FILE@HAND,FILE@HAND`` tries other URDF or xacro files than those of pip packages. HAND is
the link that carries the gripper. It is put on a gantry, so the file need not have an arm.
"""

import itertools
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import coal
import numpy as np
import pinocchio
import trimesh
from scipy.spatial.transform import Rotation

from arm_control import Arm, ArmControlError, ArmControlWarning, Box, Robot, load_robot
from arm_control.geometry.gripper import Gripper
from arm_control.model.reading.sources import describe_file
from benchmarks.arms import EXAMPLES, PYBULLET
from benchmarks.tables import print_table

FROM_PIP = (
    (PYBULLET / "franka_panda/panda.urdf", "panda_hand"),
    (PYBULLET / "xarm/xarm6_with_gripper.urdf", "xarm_gripper_base_link"),
    (EXAMPLES / "so_arm_description/urdf/so101.urdf", "gripper_link"),
    (EXAMPLES / "so_arm_description/urdf/so100.urdf", "gripper"),
    (EXAMPLES / "z1_description/urdf/z1.urdf", "link06"),
    (EXAMPLES / "pr2_description/urdf/pr2.urdf", "r_gripper_palm_link"),
    (EXAMPLES / "baxter_description/urdf/baxter.urdf", "right_hand_link"),
    (EXAMPLES / "bravo7_description/urdf/bravo7_gripper.urdf", "link7"),
)
START = [0.0, 0.0, 0.5]
LIFT = 0.05


def on_gantry(path: Path, hand: str, folder: Path, rpy: Any = (0, 0, 0)) -> Path:
    """Write a URDF that has a file's hand, turned by ``rpy``, on three sliding joints."""
    description = describe_file(path, "")
    kept = {
        link
        for link in description.links
        if link == hand or any(joint.parent == hand for joint in description.path_to(link))
    }
    whole = ElementTree.fromstring(description.urdf)
    parts = [e for e in whole.findall("link") if e.get("name") in kept]
    parts += [e for e in whole.findall("joint") if e.find("parent").get("link") in kept]
    text = '<link name="gantry0"/>' + "".join(ElementTree.tostring(e, "unicode") for e in parts)
    for k, axis in enumerate(("1 0 0", "0 1 0", "0 0 1")):
        text += f"""<link name="gantry{k + 1}"><inertial><mass value="1"/>
            <inertia ixx=".01" iyy=".01" izz=".01" ixy="0" ixz="0" iyz="0"/></inertial></link>
            <joint name="gantry{k}" type="prismatic"><axis xyz="{axis}"/>
            <parent link="gantry{k}"/><child link="gantry{k + 1}"/>
            <limit lower="{START[k] - 0.4}" upper="{START[k] + 0.4}"
            effort="500" velocity="1"/></joint>"""
    text += f"""<joint name="mount" type="fixed"><origin rpy="{" ".join(map(str, rpy))}"/>
        <parent link="gantry3"/><child link="{hand}"/></joint>"""
    (urdf := folder / "gantry.urdf").write_text(f'<robot name="gantry">{text}</robot>')
    return urdf


class PadJudge:
    """Coal's distances between a gripper's true shapes, which Pinocchio places.

    It is told only which links have the pads, and at which planes those end.
    """

    def __init__(self, urdf: Path, robot: Robot) -> None:
        self._gripper = gripper = robot.shapes.gripper
        tree = ElementTree.parse(urdf).getroot()
        for joint in tree.iterfind("joint[@type='continuous']"):
            joint.set("type", "revolute")
            joint[:] = [e for e in joint if e.tag != "limit"]
            ElementTree.SubElement(joint, "limit", effort="1", velocity="1")
        self._mimics = {j.get("name"): j.find("mimic") for j in tree.iterfind("joint[mimic]")}
        text = ElementTree.tostring(tree, "unicode")
        self._model = model = pinocchio.buildModelFromXML(text)
        self._data = model.createData()
        self._held = dict(robot.held_joints)
        self._place(self._held)
        body = self._data.oMi[3].homogeneous @ np.linalg.inv(robot.mounts["gantry3"].offset)
        self.links, self.pads = [], []
        for pad in gripper.jaws.pads:
            joint = model.frames[
                model.getFrameId(pad.link or "gantry3", pinocchio.BODY)
            ].parentJoint
            for kind in (pinocchio.COLLISION, pinocchio.VISUAL):
                shapes = pinocchio.buildGeomFromUrdfString(model, text, kind)
                if own := [o for o in shapes.geometryObjects if o.parentJoint == joint]:
                    break
            mesh = trimesh.util.concatenate([_mesh(o) for o in own])
            cut = mesh.vertices, mesh.faces
            for plane in pad.planes @ np.linalg.inv(body) @ self._data.oMi[joint].homogeneous:
                cut = trimesh.intersections.slice_faces_plane(
                    *cut[:2], plane[:3], -plane[3] * plane[:3]
                )
            self.links.append((joint, _solid(mesh.vertices, mesh.faces)))
            self.pads.append((joint, _solid(*cut[:2])))

    def gap(self, parts: list[Any], width: float) -> float:
        """The distance between ``pads`` or whole ``links``, with the joints sent to a width."""
        positions = self._gripper.positions(width)
        self._place(self._held | {name: positions[name] for name in self._gripper.joints})
        poses = [self._data.oMi[joint] for joint, _ in parts]
        a, b = (coal.Transform3s(pose.rotation, pose.translation) for pose in poses)
        found = coal.distance(
            parts[0][1], a, parts[1][1], b, coal.DistanceRequest(), coal.DistanceResult()
        )
        return max(found, 0.0)

    def worst(self, parts: list[Any]) -> float:
        """The most that the width differs from the gap, over the stroke."""
        widths = np.linspace(self._gripper.narrowest, self._gripper.widest, 12)
        return max(abs(self.gap(parts, width) - width) for width in widths)

    def _place(self, positions: dict[str, float]) -> None:
        def position(name: str) -> float:
            if (tag := self._mimics.get(name)) is None:
                return positions.get(name, 0.0)
            leader = position(tag.get("joint"))
            return float(tag.get("multiplier", 1)) * leader + float(tag.get("offset", 0))

        q = np.array([position(name) for name in list(self._model.names)[1:]])
        pinocchio.forwardKinematics(self._model, self._data, q)


def _mesh(shape: Any) -> Any:
    """A Pinocchio geometry's triangles, in its joint's frame."""
    solid = shape.geometry
    if isinstance(solid, coal.Box):
        mesh = trimesh.creation.box(2 * solid.halfSide)
    elif isinstance(solid, coal.Cylinder):
        mesh = trimesh.creation.cylinder(solid.radius, 2 * solid.halfLength, 64)
    elif isinstance(solid, coal.Sphere):
        mesh = trimesh.creation.icosphere(3, solid.radius)
    else:
        faces = [[solid.tri_indices(k)[i] for i in range(3)] for k in range(solid.num_tris)]
        mesh = trimesh.Trimesh(solid.vertices().copy(), faces, process=False)
    return mesh.apply_transform(shape.placement.homogeneous)


def _solid(vertices: Any, faces: Any) -> Any:
    solid = coal.BVHModelOBBRSS()
    solid.beginModel(len(faces), len(vertices))
    solid.addVertices(np.array(vertices))
    solid.addTriangles(np.array(faces, np.int64))
    solid.endModel()
    return solid


def pointing_down(path: Path, hand: str, folder: Path) -> tuple[Path, Robot]:
    """Put a hand on a gantry so that its fingers point down, and close along y."""
    robot = load_robot(on_gantry(path, hand, folder), "gantry3")
    if not (gripper := robot.shapes.gripper):
        raise ArmControlError(Gripper(robot, robot.shapes.pieces).refusal)
    to_root = robot.mounts["gantry3"].offset[:3, :3].T
    across = to_root @ gripper.closing(gripper.narrowest)
    out = to_root @ gripper.jaws.centres(0).mean(axis=0)
    # A hand is built along its own axes.
    across, out = (np.sign(v) * (np.abs(v) == np.abs(v).max()) for v in (across, out))
    turn = Rotation.align_vectors([[0, 1, 0], [0, 0, -1]], [across, out])[0]
    urdf = on_gantry(path, hand, folder, pinocchio.rpy.matrixToRpy(turn.as_matrix()))
    return urdf, load_robot(urdf, "gantry3")


def pick(robot: Robot) -> tuple[float, float, float]:
    """Lift a cube off a post, and put it back.

    Returns:
        The cube's edge, the width at which it is held, and how far the plant has it rise, in m.
    """
    gripper = robot.shapes.gripper
    edge = round(gripper.narrowest + min((gripper.widest - gripper.narrowest) / 2.5, 0.03), 3)
    with Arm.simulated(robot, command_interface="position", initial_positions=START) as arm:
        body = arm.pose @ np.linalg.inv(robot.mounts[robot.tip].offset)
        shifts = gripper.shifts(edge + 0.002)
        pads = [body @ shifts.get(p.link, np.eye(4)) @ p.solid.pose for p in gripper.jaws.pads]
        clouds = [
            pad.solid.corners @ pose[:3, :3].T + pose[:3, 3]
            for pad, pose in zip(gripper.jaws.pads, pads, strict=True)
        ]
        left, right = sorted(clouds, key=lambda cloud: cloud[:, 1].mean())
        place = np.mean([pose[:3, 3] for pose in pads], axis=0)
        place[1] = (left[:, 1].max() + right[:, 1].min()) / 2
        # The fingertips reach two thirds of the way down the cube, if the pads are so long.
        top = min(min(cloud[:, 2].max(), cloud[:, 2].min() + 2 * edge / 3) for cloud in clouds)
        place[2] = top - edge / 2 - LIFT
        arm.add(Box([edge / 2, edge / 2, 0.1], place - [0, 0, edge / 2 + 0.05], name="post"))
        arm.add(Box([edge] * 3, place, name="cube", mass=0.03))
        arm.move_by([0, 0, -LIFT])
        arm.grasp()
        width = arm.width
        arm.move_by([0, 0, LIFT])
        plant = arm._backend.plant
        (pose,) = plant.cell.poses(plant.q).values()
        arm.move_by([0, 0, -LIFT])
        arm.release()
        arm.move_by([0, 0, LIFT])
        return edge, width, pose[2, 3] - place[2]


def _row(path: Path, hand: str) -> list[str]:
    row = [path.name.split(".")[0]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        try:
            urdf, robot = pointing_down(path, hand, Path(folder))
            began = time.perf_counter()
            gripper = Gripper(robot, robot.shapes.pieces)
            row.append(f"{time.perf_counter() - began:.2f} s")
            row.append(f"{1e3 * gripper.narrowest:.1f} to {1e3 * gripper.widest:.1f} mm")
            judge = PadJudge(urdf, robot)
            row += [f"{1e3 * judge.worst(parts):.2f} mm" for parts in (judge.pads, judge.links)]
            edge, width, rise = pick(robot)
            row += [f"{1e3 * edge:.0f} mm at {1e3 * width:.1f} mm", f"{1e3 * rise:.1f} mm"]
        except ArmControlError as error:
            row.append(str(error))
    return [*row, *itertools.repeat("", 7 - len(row))]


def main(hands: str = "") -> None:
    """Print the table."""
    given = [word.rsplit("@", 1) for word in hands.split(",") if word]
    header = [
        "Gripper",
        "Found in",
        "Stroke",
        "From Coal's gap: pads",
        "Whole links",
        "A cube is held",
        f"It rises, of {1e3 * LIFT:.0f} mm",
    ]
    print_table("Grippers", header, (_row(Path(file), hand) for file, hand in given or FROM_PIP))
