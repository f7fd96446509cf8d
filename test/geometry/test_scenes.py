"""Scene files, as MoveIt writes them and as people save them."""

import numpy as np
import pytest

from arm_control import ArmControlError, Box, Scene, Sphere, load_scene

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
