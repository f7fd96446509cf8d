"""Concave meshes keep their hollows: in a scene and in the URDF, for the planner and the plant."""

import numpy as np
import pytest
import trimesh
from support import arm, blocked_way, from_text, text_of

from arm_control import (
    Arm,
    ArmControlWarning,
    Box,
    Mesh,
    MotionError,
    Scene,
    Sphere,
    Target,
    load_robot,
    load_scene,
    plan_path,
)
from arm_control.geometry.solids.hollows import TOLERANCE
from arm_control.sim.plant import Plant
from benchmarks.arms import EXAMPLES
from benchmarks.hollow_meshes import MESHES, tub

DOWN = [1, 0, 0, 0]
INERTIAL = """<inertial><mass value="1"/>
<inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial>"""


def shape(geometry, xyz="0 0 0"):
    return f'<collision><origin xyz="{xyz}"/><geometry>{geometry}</geometry></collision>'


def boom(base="", cell="", end=""):
    """A boom that turns about z, and slides over the plane z = 0 with its underside."""
    return f"""<robot name="boom"><link name="base">{base}</link><link name="cell">{cell}</link>
<link name="tool0">{INERTIAL}{end or shape('<box size="0.6 0.1 0.1"/>', "0.25 0 0.05")}</link>
<joint name="stands" type="fixed"><parent link="base"/><child link="cell"/></joint>
<joint name="turn" type="revolute"><parent link="base"/><child link="tool0"/><axis xyz="0 0 1"/>
<limit lower="-3" upper="3" effort="50" velocity="1"/></joint></robot>"""


def tray(position, **options):
    made = tub((0.4, 0.5, 0.12), 0.005, 0.02, 0.0, 4)
    return Mesh(made.vertices, made.faces, position, name="tray", **options)


@pytest.mark.parametrize("name", ["bin, one spoilt skin", "shelf, thin and tilted", "cell, closed"])
def test_a_distance_is_never_more_than_coals_nor_much_less(name):
    pytest.importorskip("coal")
    from benchmarks.hollows import shortfalls

    made = MESHES[name]()
    mesh, _ = Mesh(made.vertices, made.faces, name="mesh"), arm("ur5")
    assert len(mesh.triangles) >= 10_000
    for robot, most_by_hulls in ("franka", 0.005), ("ur5", 0.015):
        exact, by_hulls = np.array([*shortfalls(robot, mesh, 8)]).T
        assert len(exact) == 8 and min(*exact, *by_hulls) > -1e-5
        assert exact.max() < 0.0011 and by_hulls.max() < most_by_hulls


def test_the_hulls_of_a_round_cup_are_within_the_tolerance_of_it(tmp_path):
    cup = trimesh.creation.annulus(0.1, 0.12, 0.2, sections=256)
    robot = from_text(tmp_path, boom(end=shape('<sphere radius="0.01"/>', "0.09 0 0")))
    world = robot.shapes.world([Mesh(cup.vertices, cup.faces, [0, 0, 0])])
    gaps = [world.clearance(np.array([q])).distance for q in np.linspace(-3, 3, 200)]
    assert min(gaps) > -1.1 * TOLERANCE and max(gaps) < 1e-5  # The ball slides on the inner wall.


def test_an_arm_reaches_into_a_tray_and_picks_up_what_has_settled_in_it():
    with Arm.simulated("panda", command_interface="position", rate=100) as panda:
        panda.add(tray([0.5, 0, 0]))
        panda.add(Box([0.04] * 3, [0.5, 0, 0.05], name="cube", mass=0.1))
        panda.wait(0.5)
        panda.move_to(Target([0.5, 0, 0.025], DOWN))
        assert panda.scene["cube"].position[2] == pytest.approx(0.025, abs=0.003)
        with pytest.raises(MotionError, match="tray"):
            panda.move_by([0.2, 0, 0])
        panda.grasp()
        panda.move_by([0, 0, 0.2])
        assert panda.scene["cube"].position[2] > 0.2


def test_a_loose_tray_is_hollow_too():
    plant = Plant(arm("two_link"), 0.004)
    cube = Box([0.04] * 3, [1.5, 0, 0.08], name="cube", mass=0.1)
    plant.set_scene(Scene([tray([1.5, 0, 0], mass=1.0), cube], floor=0.0))
    for _ in range(150):
        plant.brake()
    assert plant.cell.scene["cube"].position[2] == pytest.approx(0.025, abs=0.006)


def test_a_closed_cell_does_not_push_the_simulated_arm():
    robot, room = arm("iiwa"), trimesh.creation.box([3, 3, 3])
    plant = Plant(robot, 0.001)
    plant.set_scene(Scene([Mesh(room.vertices, room.faces)]))
    plant.step(robot.gravity(plant.q))
    assert not plant.contact_force.any()


@pytest.mark.parametrize("link", ["base", "cell"])
@pytest.mark.parametrize("joined", [True, False], ids=["one mesh", "boxes"])
def test_a_link_that_always_rubs_on_the_floor_is_kept_from_the_wall(tmp_path, link, joined):
    """The wall is in the way in most positions, and the boom is the base's neighbour."""
    bounds = [[-1, -1, -0.1], [1, 1, 0.001]], [[-1, -1, 0], [0.45, -0.2, 1]]
    bounds += ([[-1, 0.2, 0], [0.45, 1, 1]], [[-1, -0.2, 0], [-0.2, 0.2, 1]])
    text = boxes_as_shapes(tmp_path, bounds, joined)
    robot = from_text(tmp_path, boom(**{link: text}), "tool0")
    assert robot.clearance([0.0]).distance == pytest.approx(0.15, abs=1e-3)
    assert plan_path(robot, [0.0], Target(joints=[0.2])).found
    assert f"'{link}'" in plan_path(robot, [0.0], Target(joints=[1.5])).message
    (plant := Plant(robot, 0.002)).reset([0.0])
    for _ in range(500):
        plant.step([0.1])
    assert plant.q[0] == pytest.approx(0.33, abs=0.02) and plant.contact_force[1] < 0


def test_a_path_goes_round_a_thin_wall_of_a_mesh_in_the_urdf(tmp_path):
    pytest.importorskip("coal")
    from benchmarks.hollows import MeshJudge

    start, goal, (post, _) = blocked_way("ur5")
    made = tub((0.3, 0.3, 0.2), 0.002, 0.02, 0.0, 4)
    made.apply_translation([*post.position[:2], post.position[2] + post.size[2] / 2 - 0.2])
    made.export(tmp_path / "tray.stl")
    cell = f"""<link name="tray">{shape('<mesh filename="tray.stl"/>')}</link>
<joint name="stands" type="fixed"><parent link="world"/><child link="tray"/></joint>"""
    text = text_of("ur5").replace("package://", f"{EXAMPLES.parents[1]}/")
    robot = from_text(tmp_path, text.replace("</robot>", cell + "</robot>"))
    judge = MeshJudge("ur5", Mesh(made.vertices, made.faces))
    assert min(map(judge.distance, np.linspace(start, goal, 20))) == 0
    path = plan_path(robot, start, Target(joints=goal))
    along = np.linspace(path.q[:-1], path.q[1:], 20).reshape(-1, robot.n)
    assert path.found and min(map(judge.distance, along)) > 0


def test_an_arm_with_no_collision_shapes_is_kept_from_a_cell_that_has(tmp_path):
    wall = shape('<box size="0.02 2 2"/>', "0.45 0 0")
    cell = f"""<link name="wall">{wall}</link><joint name="stands" type="fixed">
<parent link="base_link"/><child link="wall"/></joint></robot>"""
    robot = from_text(tmp_path, text_of("two_link").replace("</robot>", cell))
    assert robot.clearance([0.0, 0.0]).distance < 0 < robot.clearance([1.5, 0.0]).distance


def test_a_tool_that_is_a_cup_goes_over_a_ball(tmp_path):
    tub((0.2, 0.2, 0.15), 0.004, 0.02, 0.0, 4).export(tmp_path / "cup.stl")
    robot = from_text(tmp_path, boom(end=shape('<mesh filename="cup.stl"/>', "0.4 0 0")))
    world = robot.shapes.world([Sphere(0.02, [0.4, 0, 0.06])])
    assert world.clearance(np.zeros(1)).distance == pytest.approx(0.036, abs=0.015)


def boxes_as_shapes(folder, bounds, joined):
    """Return the collision tags of some boxes, as one mesh or as primitives."""
    boxes = [trimesh.creation.box(bounds=each) for each in bounds]
    trimesh.util.concatenate(boxes).export(folder / "cell.stl")
    text = shape('<mesh filename="cell.stl"/>') if joined else ""
    for box in () if joined else boxes:
        size, middle = (" ".join(map(str, x)) for x in (box.extents, box.bounds.mean(axis=0)))
        text += shape(f'<box size="{size}"/>', middle)
    return text


@pytest.mark.parametrize("height", [0.09, 0.12])
@pytest.mark.parametrize("joined", [True, False], ids=["one mesh", "boxes"])
def test_a_plate_is_guarded_beside_a_block_that_the_shoulder_is_sunk_in(tmp_path, height, joined):
    block, plate = (
        [[-0.05, -0.05, 0], [0.05, 0.05, height]],
        [[-0.102, -0.03, 0], [-0.098, 0.03, 0.2]],
    )
    cell = f"""<link name="cell">{boxes_as_shapes(tmp_path, [block, plate], joined)}</link>
<joint name="stands" type="fixed"><parent link="world"/><child link="cell"/></joint></robot>"""
    text = text_of("ur3").replace("package://", f"{EXAMPLES.parents[1]}/")
    robot = from_text(tmp_path, text.replace("</robot>", cell))
    clear, blocked = ([pan, -1.57, 0, -1.57, 0, 0] for pan in (-1.57, 1.57))
    assert robot.clearance(clear).distance > 0 > robot.clearance(blocked).distance
    message = plan_path(robot, clear, Target(joints=blocked)).message
    assert "'cell'" in message and "disable_collisions" not in message


@pytest.mark.parametrize("joined", [True, False], ids=["one mesh", "boxes"])
def test_a_post_is_guarded_though_it_is_grazed_less_deeply_than_a_block(tmp_path, joined):
    bounds = [[-0.04, -0.04, -0.1], [0.04, 0.04, 0.08]], [[-0.02, 0.5, -0.5], [0.02, 0.6, 0.02]]
    robot = from_text(tmp_path, boom(cell=boxes_as_shapes(tmp_path, bounds, joined)), "tool0")
    assert robot.clearance([0.0]).distance > 0 > robot.clearance([1.57]).distance


def test_a_moving_link_whose_hub_always_rubs_is_guarded_at_its_other_end(tmp_path):
    wall = shape('<box size="0.1 2 1"/>', "-0.099 0 0")
    hub, end = (shape('<sphere radius="0.05"/>', f"{x} 0 0") for x in (0, 0.4))
    robot = from_text(tmp_path, boom(cell=wall, end=hub + end), "tool0")
    assert robot.clearance([0.0]).distance > 0 > robot.clearance([1.8]).distance


def test_a_lost_mesh_of_a_cell_is_not_said_to_have_a_stand_in(tmp_path):
    with pytest.warns(ArmControlWarning) as warned:
        from_text(tmp_path, boom(cell=shape('<mesh filename="lost.stl"/>')), "tool0")
    said = " ".join(str(each.message) for each in warned)
    assert "nothing keeps the arm out of the lost shape of cell" in said and "stand-in" not in said


def test_a_mesh_in_millimetres_is_flagged(tmp_path):
    text = boom(cell=boxes_as_shapes(tmp_path, [[[100, 0, 0], [400, 50, 50]]], True))
    (tmp_path / "a.yaml").write_text("collision_objects: [{meshes: [{resource: cell.stl}]}]")
    with pytest.warns(ArmControlWarning, match="'cell' is about 300 m wide.*millimetres"):
        shapes = from_text(tmp_path, text, "tool0").shapes
    with pytest.warns(ArmControlWarning, match="'object 0' is about 300 m wide"):
        scene = load_scene(tmp_path / "a.yaml")
    assert ["millimetres" in each for each in shapes.summary(scene)["suspect"]] == [True, True]


def test_limbs_made_of_overlapping_capsules_are_left_out_whole():
    robot = load_robot(next(EXAMPLES.rglob("panda_collision.urdf")))
    assert ("panda_link1", "panda_link3") not in robot.shapes.link_pairs()
    assert ("panda_link0", "panda_link7") in robot.shapes.link_pairs()
