"""Mesh files as exporters write them: every triangle is kept, or the link gets a stand-in."""

import json

import numpy as np
import pytest
import trimesh
from support import command, from_text, text_of

from arm_control import ArmControlError, ArmControlWarning, Scene, Sphere
from arm_control.geometry.solids.mesh_files import read_mesh

MISSING = '<instance_material symbol="m" target="#absent"/>'
DAE = f"""<?xml version="1.0" encoding="utf-8"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="0.001"/><up_axis>Y_UP</up_axis></asset>
<library_geometries><geometry id="g"><mesh><source id="p">
<float_array id="a" count="12">0 0 0 100 0 0 0 200 0 0 0 300</float_array>
<technique_common><accessor source="#a" count="4" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<triangles count="4" material="m"><input semantic="VERTEX" source="#v" offset="0"/>
<p>0 2 1 0 1 3 0 3 2 1 2 3</p></triangles></mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s"><node><instance_geometry url="#g"/></node>
<node><translate>400 0 0</translate><instance_geometry url="#g"><bind_material><technique_common>
{MISSING}</technique_common></bind_material></instance_geometry></node>
</visual_scene></library_visual_scenes><scene><instance_visual_scene url="#s"/></scene></COLLADA>
"""
OBJ = (
    "mtllib absent.mtl\nv 0 0 0\nv .5 0 0\nv 0 .2 0\nv 0 0 .3\nusemtl a\nf 1 2 3\no b\nf -1 -2 -3\n"
)
BOX = trimesh.creation.box(bounds=[[0, 0, 0], [0.5, 0.2, 0.3]])
UPRIGHT = trimesh.creation.box(bounds=[[0, 0, -0.2], [0.5, 0.3, 0]])  # the same, with y up
FILES = {
    "missing material.dae": DAE.encode(),
    "nul tail.dae": DAE.encode() + bytes(40),
    "unit with a comma.dae": DAE.replace("0.001", "0,001").encode(),
    "wide.dae": DAE.encode("utf-16"),
    "parts.obj": OBJ.encode(),
    "relative.obj": b"v 0 0 0\nv .5 0 0\nv 0 .2 0\nf -1 -2 -3\nv 0 0 .3\nv 0 .1 .3\nf -1 -2 1\n",
    "windows.obj": OBJ.replace("\n", "\r\n").encode("utf-8-sig"),
    "padded.stl": BOX.export(file_type="stl") + bytes(7),
    "called solid.STL": b"solid" + BOX.export(file_type="stl")[5:],
    "text.stl": BOX.export(file_type="stl_ascii").encode(),
    "box.ply": BOX.export(file_type="ply"),
    "y up.glb": UPRIGHT.export(file_type="glb"),
}


def with_mesh(folder, name, data):
    (folder / name).write_bytes(data)
    shape = f'<collision><geometry><mesh filename="{name}"/></geometry></collision>'
    head, link, tail = text_of("two_link").rpartition("</inertial>")
    return head + link + shape + tail


@pytest.mark.parametrize("name", FILES)
def test_all_of_a_mesh_is_read_as_rviz_shows_it(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    vertices, triangles = read_mesh(tmp_path / name)
    points = vertices[triangles].reshape(-1, 3)
    assert [*points.min(0), *points.max(0)] == pytest.approx([0, 0, 0, 0.5, 0.2, 0.3])


def test_a_part_with_no_material_is_guarded(tmp_path):
    robot = from_text(tmp_path, with_mesh(tmp_path, "a.dae", DAE.encode()))
    link = next(k for k, v in robot.description.links.items() if any(c.mesh for c in v.collisions))
    corner = robot.link_pose(robot.home, link) @ [0.4, 0.2, 0, 1]
    ball = Scene([Sphere(0.01, corner[:3])])
    assert robot.clearance(robot.home, ball).distance <= 0


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.dae", DAE.replace('0</translate><instance_geometry url="#g"', '0</translate>'
                              '<instance_geometry url="#lost"').encode()),
        ("a.dae", DAE[:900].encode()),
        ("a.obj", OBJ.encode() + b"f 1 2 9\n"),
        ("a.stl", FILES["text.stl"][:900]),
        ("a.stl", FILES["padded.stl"][:300]),
        ("a.ply", FILES["box.ply"][:-30]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_a_part_that_cannot_be_read_gets_the_link_a_stand_in(tmp_path, name, data):
    with pytest.warns(ArmControlWarning, match="stand-in"):
        robot = from_text(tmp_path, with_mesh(tmp_path, name, data))
        robot.clearance(robot.home)
    assert name in "".join(robot.shapes.unguarded.values())


def test_a_mesh_past_a_limit_is_refused(tmp_path):
    many = b"ply\nformat ascii 1.0\nelement face 3000001\nend_header\n"
    with pytest.raises(ArmControlError, match=r"a\.ply.*3,000,000"):
        robot = from_text(tmp_path, with_mesh(tmp_path, "a.ply", many))
        robot.clearance(robot.home)


def test_inspect_calls_a_lost_part_and_a_touch_at_home_suspect(tmp_path):
    # Half a cabinet on each side of the base: the hand is always in one of them.
    halves = "".join(
        f'<link name="c{x}"><collision><origin xyz="{x} 0 0"/><geometry><box size="2 2 4"/>'
        f'</geometry></collision></link><joint name="c{x}" type="fixed">'
        f'<parent link="base_link"/><child link="c{x}"/></joint>'
        for x in (-1, 1)
    )
    ball = '</inertial><collision><geometry><sphere radius="0.02"/></geometry></collision>'
    texts = {
        "stand-in": with_mesh(tmp_path, "a.dae", DAE[:900].encode()),
        "at home": text_of("three_link")
        .replace("</inertial>", ball)
        .replace("</robot>", halves + "</robot>"),
    }
    for words, text in texts.items():
        (tmp_path / "a.urdf").write_text(text)
        summary = json.loads(command("inspect", "robot:=a.urdf", "--json", cwd=tmp_path).stdout)
        assert words in "".join(summary["suspect"])


@pytest.mark.parametrize("package", ["example-robot-data", "pybullet_data"])
def test_our_hulls_hold_what_coal_reads(package):
    pytest.importorskip("coal")
    from benchmarks.meshes import PACKAGES, meshes_in, verdict

    small = [path for path in meshes_in(PACKAGES[package]) if path.stat().st_size < 2**18]
    verdicts = [verdict(path, hulls=True) for path in np.random.default_rng(0).choice(small, 12)]
    assert "held" in verdicts and set(verdicts) <= {"held", "unread by Coal"}


NOTCHED = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3), (0, 2)]
HOLED = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]


@pytest.mark.parametrize("kind", ["obj", "dae"])
@pytest.mark.parametrize(("outline", "area"), [(NOTCHED, 7), (NOTCHED[::-1], 7), (HOLED, 8)])
def test_a_concave_face_keeps_its_notch(tmp_path, kind, outline, area):
    count = len(outline)
    for first in range(count):
        points = [f"{x} 5 {z}" for x, z in np.roll(outline, first, axis=0)]
        text = "v " + "\nv ".join(points) + "\nf " + " ".join(map(str, range(1, count + 1)))
        if kind == "dae":
            face = f"<vcount>{count}</vcount><p>{' '.join(map(str, range(count)))}"
            text = DAE.replace("triangles", "polylist").replace('"0.001"', '"1"')
            text = text.replace("0 0 0 100 0 0 0 200 0 0 0 300", " ".join(points))
            text = text.replace("<p>0 2 1 0 1 3 0 3 2 1 2 3", face)
        (tmp_path / f"a.{kind}").write_text(text)
        copies = 2 if kind == "dae" else 1
        read = trimesh.Trimesh(*read_mesh(tmp_path / f"a.{kind}"))
        assert read.area == pytest.approx(copies * area)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        *((FILES["text.stl"] + b"\n" + FILES["text.stl"][:n], "cut short") for n in (3, 7, 30)),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_stl_that_is_not_all_there_says_why(tmp_path, data, cause):
    (tmp_path / "a.stl").write_bytes(data)
    with pytest.raises(ArmControlError, match=cause):
        read_mesh(tmp_path / "a.stl")
