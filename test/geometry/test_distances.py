"""Shapes and distances, against closed forms and Coal."""

import numpy as np
import pytest
from support import ROOT, arm, from_text, text_of

from arm_control import ArmControlError, ArmControlWarning, Box, Cylinder, Scene, Sphere, load_robot
from arm_control.loading import robot_from, with_settings_applied
from arm_control.settings.sources import resolve
from benchmarks.arms import source

SHAPES_ONLY = ROOT / "test/robots/shapes_only.urdf"
SLIDER = """<robot name="slider"><link name="base"/><link name="tool0">
<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>
<collision><origin xyz="0 0 0.1"/><geometry>{}</geometry></collision></link>
<joint name="x" type="prismatic"><parent link="base"/><child link="tool0"/><axis xyz="1 0 0"/>
<limit lower="-2" upper="2" effort="50" velocity="1"/></joint></robot>"""


def random_scene(rng):
    def pose():
        return rng.uniform(-0.7, 0.7, 3) + np.array([0, 0, 0.4]), rng.normal(size=4)

    box, cylinder = Box(rng.uniform(0.02, 0.3, 3), *pose()), Cylinder(0.05, 0.4, *pose())
    return Scene([box, cylinder, Sphere(0.08, pose()[0])])


@pytest.mark.parametrize(
    ("shape", "half"),
    [
        ('<box size="0.4 0.2 0.2"/>', 0.2),
        ('<sphere radius="0.15"/>', 0.15),
        ('<cylinder radius="0.05" length="0.3"/>', 0.05),
        *((f'<mesh filename="cube.{k}" scale="0.6 0.1 0.1"/>', 0.3) for k in ("stl", "obj", "dae")),
    ],
)
def test_the_distance_to_a_wall_and_the_depth_in_it(tmp_path, shape, half):
    for kind in ("stl", "obj", "dae") if "mesh" in shape else ():
        pytest.importorskip("trimesh").creation.box().export(tmp_path / f"cube.{kind}")
    robot = from_text(tmp_path, SLIDER.format(shape))
    wall = Scene([Box([1, 5, 5], [1.5, 0, 0], name="wall")])
    for gap in (0.5, 0.01, -0.02):
        found = robot.clearance([1 - half - gap], wall)
        assert found.distance == pytest.approx(gap, abs=2e-4)
        assert found.between == ("tool0", "wall")


@pytest.mark.parametrize("name", ["franka", "ur5", "xarm7"])
def test_a_clearance_is_never_more_than_the_true_meshes_have(name):
    pytest.importorskip("coal")
    from benchmarks.judge import Judge

    robot, rng = arm(name), np.random.default_rng(0)
    judge, shortfalls = Judge(robot, source(name)[0]), []
    for q in robot.survey.q[:25]:
        ours = robot.clearance(q, scene := random_scene(rng)).distance
        if judge.among(scene).collides(q):
            assert ours <= 0
        else:
            shortfalls.append(judge.distance(q) - max(ours, 0))
    assert min(shortfalls) > -1e-4 and np.median(shortfalls) < 0.01


@pytest.mark.parametrize("content", [None, b"", b"version https://git-lfs.github.com/spec/v1\n"])
def test_a_stand_in_guards_a_link_whose_mesh_is_lost_but_not_on_hardware(tmp_path, content):
    if content is not None:
        (tmp_path / "part.stl").write_bytes(content)
    text = source("iiwa")[0].read_text().replace("meshes/link_3.stl", "part.stl")
    text = text.replace("meshes/link_3.obj", "absent.obj")
    text = text.replace('"meshes/', f'"{source("iiwa")[0].parent}/meshes/')
    with pytest.warns(ArmControlWarning) as warned:
        robot = from_text(tmp_path, text, source("iiwa")[1])
    assert any("stand-in guards lbr_iiwa_link_3" in str(each.message) for each in warned)
    upright, settings = np.zeros(7), {"hardware": True, "command_interface": "position"}
    post = [Sphere(0.01, robot.link_pose(upright, "lbr_iiwa_link_3")[:3, 3] + [0.05, 0, 0.09])]
    assert arm("iiwa").clearance(upright, post).distance < 0
    distance, (link, _) = robot.clearance(upright, post)
    assert distance < 0 and link == "lbr_iiwa_link_3"
    assert robot.clearance(upright).distance > 0
    with pytest.raises(ArmControlError, match=r"link_3.*part\.stl"):
        with_settings_applied(robot, resolve(settings))


def test_an_srdf_chooses_the_pairs(tmp_path):
    pairs = arm("ur5").shapes.link_pairs()
    (tmp_path / "arm.srdf").write_text(
        '<robot name="ur5"><disable_collisions link1="{}" link2="{}"/></robot>'.format(*pairs[0])
    )
    left = load_robot(*source("ur5"), srdf=tmp_path / "arm.srdf").shapes.link_pairs()
    assert set(pairs) - set(left) == {pairs[0]}


def test_home_is_above_the_table_that_an_arm_stands_on():
    for name in ("ur5", "franka", "iiwa"):
        assert arm(name).clearance(arm(name).home, Scene(floor=-0.002)).distance > 0


def test_the_first_link_may_rub_on_its_table_but_on_nothing_else(tmp_path):
    drum = '<cylinder radius="0.1" length="0.2"/>'
    foot = '<collision><geometry><box size="0.1 0.1 0.02"/></geometry></collision>'
    turntable = (
        SLIDER.format(drum)
        .replace('<link name="base"/>', f'<link name="base">{foot}</link>')
        .replace("prismatic", "revolute")
        .replace('axis xyz="1 0 0"', 'axis xyz="0 0 1"')
    )
    robot = from_text(tmp_path, turntable)
    assert robot.clearance([0.0], Scene(floor=0.001)).distance == np.inf
    beside = robot.clearance([0.0], [Sphere(0.05, [0.14, 0, 0.15])])
    assert beside.distance == pytest.approx(-0.01, abs=2e-4)


def test_a_built_in_arm_can_fold_and_is_still_kept_from_a_scene():
    robot = arm("two_link")
    assert "<collision" not in text_of("two_link")
    assert robot.clearance([0, 3.0]).distance == np.inf
    assert robot.clearance([0, 0], [Sphere(0.05, robot.tip_pose([0, 0])[:3, 3])]).distance < 0


@pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
def test_hardware_is_not_driven_on_estimated_inertias():
    with pytest.raises(ArmControlError, match="calibration"):
        robot_from(resolve({"robot": SHAPES_ONLY, "hardware": True}))
