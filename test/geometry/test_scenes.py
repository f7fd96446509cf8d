"""Scene files, as MoveIt writes them and as people save them."""

import numpy as np
import pytest
import trimesh
import yaml
from support import arm

from arm_control import ArmControlError, Box, Scene, Sphere, load_robot, load_scene
from benchmarks.arms import source

YAML = """\
world:
  collision_objects:
    - id: table
      header: {frame_id: base_link}
      primitives: [{type: box, dimensions: [1, 2, 0.1]}]
      primitive_poses: [{position: [0.5, 0, -0.05], orientation: [0, 0, 0, 1]}]
    - id: can
      pose: {position: {x: 0.4, y: 0.1, z: 0}, orientation: {x: 0, y: 0, z: 0, w: 1}}
      primitives: [{type: 3, dimensions: [0.12, 0.03]}]
      primitive_poses: [{position: [0, 0, 0.06], orientation: [0, 0, 0, 1]}]
"""
TEXT = """\
kitchen
* table
1
box
1 2 0.1
0.5 0 -0.05
0 0 0 1
0 0 0 0
* can
0.4 0.1 0
0 0 0 1
1
cylinder
0.03 0.12
0 0 0.06
0 0 0 1
0 0 0 0
0
.
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("a.yaml", YAML), ("a.scene", TEXT)])
def test_both_formats_give_the_same_scene(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    table, can = load_scene(tmp_path / name)
    assert (table.name, table.shape, table.size) == ("table", "box", (1, 2, 0.1))
    assert (can.name, can.shape, can.size) == ("can", "cylinder", (0.03, 0.12))
    assert can.pose[:3, 3] == pytest.approx([0.4, 0.1, 0.06])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.yaml", YAML.replace("[1, 2, 0.1]", "[1, -2, 0.1]"), "table.*size"),
        ("a.yaml", YAML.replace("[1, 2, 0.1]", "[1, .nan, 0.1]"), "table.*finite"),
        ("a.yaml", YAML.replace("box", "torus"), "torus"),
        ("a.yaml", "robot: two_link", "collision_objects"),
        ("a.scene", TEXT + "* bin\n", "line 20 comes after"),
        ("a.scene", TEXT[:-12], "cut short|must be"),
        ("a.scene", TEXT.replace("1 2 0.1", "1 2 0,1"), "line 5"),
    ],
)
def test_a_bad_scene_is_refused_with_its_cause(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(ArmControlError, match=words):
        load_scene(tmp_path / name)


def test_bad_obstacles_are_refused():
    for make in (
        lambda: Box([1, 1], [0, 0, 0]),
        lambda: Sphere(0.1, [np.inf, 0, 0]),
        lambda: Scene(["box"]),
        lambda: Scene([Sphere(0.1)] * 5001),
    ):
        with pytest.raises(ArmControlError):
            make()


BALL = {"primitives": [{"type": 2, "dimensions": [0.1]}]}


def scene_of(folder, *objects):
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump({"world": {"collision_objects": list(objects)}}, Dumper=dumper)
    (folder / "a.yaml").write_text(text)
    return load_scene(folder / "a.yaml")


@pytest.mark.parametrize("coefficients", [[0, 0, 1, -1.8], [0, 0, -2, 3.6]])
def test_a_plane_is_thin_and_has_two_sides(tmp_path, coefficients):
    robot, scene = arm("iiwa"), scene_of(tmp_path, {"id": "a", "planes": [{"coef": coefficients}]})
    (plane,) = scene
    assert plane.pose[2, 3] == pytest.approx(1.8) and plane.size[2] <= 0.002
    assert robot.clearance(robot.home, scene).distance > 0


def test_a_shape_with_no_pose_is_at_its_object(tmp_path):
    (ball,) = scene_of(tmp_path, {"id": "a", "pose": {"position": [1, 2, 3]}, **BALL})
    assert ball.pose[:3, 3] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("remove", ["\x01", b"\x01", 1, "REMOVE"])
def test_operations_are_carried_out_in_order(tmp_path, remove):
    scene = scene_of(
        tmp_path,
        *({"id": name, **BALL} for name in ("kept", "gone")),
        {"id": "gone", "operation": remove, **BALL},
        {"id": "kept", "operation": 2, "pose": {"position": [0, 1, 0]}, **BALL},
        {"id": "kept", "operation": 3, "pose": {"position": [2, 0, 0]}},
    )
    assert [(o.name, *o.pose[:2, 3]) for o in scene] == [("kept", 2, 0), ("kept", 2, 1)]


def test_a_mesh_may_be_a_resource_or_have_many_triangles(tmp_path):
    (tmp_path / "cell").mkdir()
    trimesh.creation.box([1, 2, 3]).export(tmp_path / "cell/shelf.stl")
    dome = trimesh.creation.uv_sphere(0.1, count=[72, 72])
    listed = {
        "vertices": [dict(zip("xyz", v, strict=True)) for v in dome.vertices.tolist()],
        "triangles": [{"vertex_indices": row} for row in dome.faces.tolist()],
    }
    linked = {"resource": "package://cell/shelf.stl", "dimensions": [2, 1, 1]}
    shelf, ball = scene_of(tmp_path, {"id": "a", "meshes": [linked, listed]})
    assert np.ptp(shelf.vertices, axis=0) == pytest.approx([2, 2, 3])
    assert len(ball.triangles) == len(dome.faces) > 19_000


def test_a_link_that_an_srdf_frees_by_default_may_touch_the_scene(tmp_path):
    robot = arm("iiwa")
    tip = robot.tip_pose(robot.home)
    scene = Scene([Sphere(0.01, tip[:3, 3] + 0.045 * tip[:3, 2])])
    assert robot.clearance(robot.home, scene).distance < 0
    freed = f'<robot name="a"><disable_default_collisions link="{robot.tip}"/></robot>'
    (tmp_path / "a.srdf").write_text(freed)
    robot = load_robot(*source("iiwa"), srdf=tmp_path / "a.srdf")
    assert robot.clearance(robot.home, scene).distance > 0
