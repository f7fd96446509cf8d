"""What a scene file says of frames and of the arm is obeyed, or refused with its line."""

import numpy as np
import pytest
from support import arm

from arm_control import Arm, ArmControlError, MotionError, Scene, Sphere, Target, load_scene
from arm_control.control.registry import make_controller
from arm_control.sim.plant import Plant

BALL = """\
world:
  collision_objects:
  - id: ball
    header: {frame_id: %s}
    primitives: [{type: sphere, dimensions: [0.05]}]
    primitive_poses: [{position: [%s, %s, %s]}]
"""
ROD = """\
robot_state:
  attached_collision_objects:
  - link_name: %s
    touch_links: [%s]
    object:
      id: rod
      primitives: [{type: cylinder, dimensions: [0.2, 0.01]}]
      primitive_poses: [{position: [0, 0, 0.15]}]
"""
FAR = BALL % ("world", 3, 0, 0)
UPRIGHT, FLANGE = np.zeros(7), "lbr_iiwa_link_7"


@pytest.fixture
def read(tmp_path):
    def scene(text, robot=None):
        (tmp_path / "cell.yaml").write_text(text)
        return load_scene(tmp_path / "cell.yaml", robot)

    return scene


def over_the_iiwa(height):
    return BALL % ("world", 0, 0, arm("iiwa").tip_pose(UPRIGHT)[2, 3] + height + 0.05)


def test_a_frame_is_resolved_wherever_the_scene_meets_a_robot(read):
    """A UR's frame ``base`` is half a turn from its root."""
    robot, text = arm("ur3"), BALL % ("base", 0.6, 0.2, 0.1)
    (controller := make_controller("pd", robot)).set_scene(read(text))
    (plant := Plant(robot, 0.01)).set_scene(read(text))
    scenes = [read(text, robot), controller.scene, plant.cell.scene]
    scenes.append(robot.shapes.world([*read(text)]).scene)
    with Arm.simulated(robot) as ur3:
        ur3.add(*read(text))
        scenes.append(ur3.scene)
    for scene in scenes:
        assert scene["ball"].position == pytest.approx([-0.6, -0.2, 0.1])


@pytest.mark.parametrize("frame", ["odom", "base", "base_link", "camera", FLANGE])
def test_a_frame_that_the_robot_lacks_or_moves_is_refused(read, frame):
    robot, text = arm("iiwa"), BALL % (frame, 1, 0, 0)
    for use in (lambda: read(text, robot), lambda: robot.clearance(UPRIGHT, read(text))):
        with pytest.raises(ArmControlError, match=f"cell.yaml.*line 4.*{frame}"):
            use()


def test_a_frame_may_be_a_fixed_transform_or_another_object(read):
    text = BALL % ("table", 0.1, 0, 0) + (BALL % ("ball", 0, 0, 1)).split("\n", 2)[2].replace(
        "id: ball\n", "id: moon\n"
    )
    text += """fixed_frame_transforms:
- {header: {frame_id: table}, child_frame_id: base, transform: {translation: [1, 0, 0]}}"""
    assert read(text, arm("ur3"))["moon"].position == pytest.approx([-1.1, 0, 1])


def test_a_move_replaces_the_pose_of_a_lone_shape(read):
    text = (
        BALL % ("world", 1, 2, 3) + "  - {id: ball, operation: move, pose: {position: [4, 5, 6]}}"
    )
    assert read(text)["ball"].position == pytest.approx([4, 5, 6])


def test_an_attached_object_is_guarded_and_pushes_in_the_plant(read):
    robot, scene = arm("iiwa"), read(over_the_iiwa(0.3) + ROD % (FLANGE, ""))
    for same in (scene, Scene([*scene, Sphere(0.1, [5, 0, 0])]), Scene(scene, floor=-1)):
        world = robot.shapes.world(same)
        assert world.distances(UPRIGHT, 1)[world.own :].min() == pytest.approx(0.05, abs=1e-4)
    (plant := Plant(robot, 0.001)).set_scene(read(over_the_iiwa(0.249) + ROD % (FLANGE, "")))
    plant.reset(UPRIGHT)
    plant.step(np.zeros(7))
    assert plant.contact_force[2] == pytest.approx(-50, abs=5)


def test_an_attached_object_may_touch_only_its_touch_links(read):
    robot, link = arm("iiwa"), "lbr_iiwa_link_5"
    assert "rod" in robot.clearance(UPRIGHT, read(ROD % (link, ""))).between
    freed = read(ROD % (link, f"lbr_iiwa_link_6, {FLANGE}"))
    assert robot.clearance(UPRIGHT, read(ROD % (link, ""))).distance < 0
    assert robot.clearance(UPRIGHT, freed).distance > 0


def test_padding_keeps_a_link_from_obstacles_but_not_from_the_arm_nor_in_the_plant(read):
    robot, padding = arm("iiwa"), f"link_padding: [{{link_name: {FLANGE}, padding: 0.08}}]\n"
    plain, padded = (read(over_the_iiwa(0.06) + more) for more in ("", padding))
    gap = robot.clearance(UPRIGHT, plain)
    assert gap.between == (FLANGE, "ball")
    assert robot.clearance(UPRIGHT, padded).distance == pytest.approx(gap.distance - 0.08, abs=2e-3)
    assert robot.clearance(UPRIGHT, read(FAR + padding)) == robot.clearance(UPRIGHT)
    (plant := Plant(robot, 0.001)).set_scene(padded)
    plant.reset(UPRIGHT)
    plant.step(np.zeros(7))
    assert not plant.contact_force.any()


@pytest.mark.parametrize(
    "more", [ROD % (FLANGE, ""), f"link_padding: [{{link_name: {FLANGE}, padding: 0.2}}]"]
)
def test_a_script_obeys_them_even_after_it_has_changed_the_scene(read, more):
    start, scene = [0, 1, 0, 0, 0, 0, 0], read(over_the_iiwa(0.15) + more)
    with Arm.simulated(arm("iiwa"), scene=scene, initial_positions=start) as iiwa:
        iiwa.add(Sphere(0.1, [5, 0, 0]))
        with pytest.raises(MotionError, match="ball"):
            iiwa.move_to(Target(joints=UPRIGHT))


@pytest.mark.parametrize(
    "matrix",
    [
        "{entry_names: [ball, %s, absent], entry_values: [[0, 1, 1], [1, 0, 1], [1, 1, 0]]}",
        "{entry_names: [%s, ball], entry_values: [{enabled: [no, yes]}, {enabled: [yes, no]}]}",
        "{default_entry_names: [%s], default_entry_values: [true]}",
    ],
)
def test_the_matrix_lets_a_link_touch_an_obstacle(read, matrix):
    robot, text = arm("iiwa"), over_the_iiwa(0.04)
    assert robot.clearance(UPRIGHT, read(text)).distance < 0
    freed = read(f"{text}allowed_collision_matrix: {matrix % FLANGE}")
    assert robot.clearance(UPRIGHT, freed).distance > 0


def test_the_matrix_only_adds_to_the_links_that_may_touch(read):
    robot = arm("iiwa")
    a, b = robot.clearance(UPRIGHT).between
    matrix = "allowed_collision_matrix: {entry_names: [%s, %s], entry_values: [[0, %d], [%d, 0]]}"
    assert set(robot.clearance(UPRIGHT, read(FAR + matrix % (a, b, 1, 1))).between) != {a, b}
    neighbours = read(FAR + matrix % ("lbr_iiwa_link_1", "lbr_iiwa_link_2", 0, 0))
    assert robot.clearance(UPRIGHT, neighbours) == robot.clearance(UPRIGHT)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FAR.replace("primitive_poses", "primitive_pose"), "line 6.*'primitive_poses'"),
        (FAR.replace("frame_id", "frame"), "line 4.*'frame_id'"),
        (FAR.replace("position", "positon"), "line 6.*'position'"),
        (FAR.replace("[0.05]}", "[0.05], radius: 1}"), "line 5.*radius"),
        (FAR.replace("[0.05]", "[-0.05]"), "line 5.*size"),
        (FAR + "    Primitives: [{type: box}]", "line 7.*twice"),
        (FAR + FAR.split("\n", 2)[2], "line 7.*added twice.*rename"),
        (FAR + "link_paddings: []", "line 7.*'link_padding'"),
        (FAR + "  link_padding: []", "line 7.*link_padding"),
        (FAR + "link_padding: [{link_name: hand, padding: 0.1}]", "line 7.*unknown link 'hand'"),
        (FAR + f"link_padding: [{{link_name: {FLANGE}, padding: -0.1}}]", "line 7.*padding"),
        (FAR + f"link_padding: [{{link_name: {FLANGE}}}]", "line 7.*padding must be"),
        (FAR + f"link_scale: [{{link_name: {FLANGE}, scale: 1.1}}]", "line 7.*link_padding"),
        (FAR + "  octomap: {octomap: {data: [1, 2]}}", "line 7.*octomap.*boxes"),
        (FAR + ROD % ("hand", ""), "line 9.*unknown link 'hand'"),
        (FAR + ROD % (FLANGE, "") + "      header: {frame_id: lbr_iiwa_link_0}", "line 9.*moves"),
        (FAR + "allowed_collision_matrix: {entry_names: [a, b]}", "line 7.*2 rows"),
    ],
    ids=lambda value: value if value.startswith("line") else "",
)
def test_what_cannot_be_obeyed_is_refused_with_its_line(read, text, words):
    with pytest.raises(ArmControlError, match=words):
        read(text, arm("iiwa"))


def test_an_object_of_the_world_is_attached_by_its_id(read):
    robot, q = arm("iiwa"), [0.3, 0.5, 0, -1, 0, 0, 0]
    text = BALL % ("world", 0.9, 0.2, 0.5) + "robot_state:\n  attached_collision_objects:\n"
    text += f"  - {{link_name: {FLANGE}, object: {{id: ball}}}}\n"
    with pytest.raises(ArmControlError, match=r"line 9.*joint_state must say"):
        read(text, robot)
    scene = read(text + f"  joint_state: {{name: {list(robot.joint_names)}, position: {q}}}", robot)
    ((ball,),) = (attached.parts for attached in scene.rules.attached)
    assert not len(scene)
    assert (robot.link_pose(q, FLANGE) @ ball.pose)[:3, 3] == pytest.approx([0.9, 0.2, 0.5])


def test_a_subframe_that_comes_with_an_append_is_kept(read):
    more = """\
  - {id: ball, operation: append, pose: {position: [0, 2, 0]},
     primitives: [{type: sphere, dimensions: [0.1]}],
     subframe_names: [top], subframe_poses: [{position: [0, 0, 1]}]}
  - {id: moon, header: {frame_id: ball/top}, primitives: [{type: sphere, dimensions: [0.1]}]}
"""
    assert read(FAR + more)["moon"].position == pytest.approx([0, 2, 1])


def test_a_list_with_decimal_commas_is_told_of_them(read):
    with pytest.raises(ArmControlError, match=r"line 6.*comma"):
        read(BALL % ("world", "0,2", "0,2", "0,1"))
