"""Tools as models and as files, and work frames."""

import numpy as np
import pytest
from support import ROOT, STANCES, Oracle, arm, random_state, text_of

from arm_control import (
    ArmControlError,
    Box,
    Cylinder,
    Scene,
    Sphere,
    Target,
    Tool,
    frame_from_points,
    load_tool,
    make_controller,
    plan_line,
    plan_path,
    solve_ik,
)
from arm_control.geometry.attachments import require_tool_clear
from arm_control.maths.transforms import from_quaternion, from_rpy, to_quaternion, transform
from arm_control.model.calibration.file import Calibration

RELEASED = ROOT / "test/released/tool_1.yaml"
CUP = Tool([0, 0, 0.15], None, [Cylinder(0.02, 0.15, [0, 0, 0.075])], 0.4, True)
TRAY = transform(from_rpy([0.2, -0.3, 0.5]), [0.4, 0.1, 0.1])


def test_a_robot_with_a_tool_agrees_with_pinocchio_on_a_urdf_that_has_it():
    """The tool is a bar and a ball, whose inertias the URDF gives in closed form."""
    turn = [0.3, -0.4, 0.5]
    quaternion = to_quaternion(from_rpy(turn))
    shapes = [Box([0.04, 0.06, 0.2], [0.01, 0, 0.1], quaternion), Sphere(0.03, [0.05, 0.02, 0.2])]
    volumes = np.array([0.04 * 0.06 * 0.2, 4 / 3 * np.pi * 0.03**3])
    bar, ball = 2.0 * volumes / volumes.sum()

    def link(name, xyz, rpy, mass, moments):
        xx, yy, zz = moments
        return f"""<link name="{name}"><inertial><mass value="{mass}"/><inertia ixx="{xx}"
            iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/></inertial></link>
            <joint name="{name}_joint" type="fixed"><parent link="tool0"/><child link="{name}"/>
            <origin xyz="{xyz}" rpy="{rpy}"/></joint>"""

    squares = np.square([0.04, 0.06, 0.2])
    more = link("bar", "0.01 0 0.1", "0.3 -0.4 0.5", bar, bar * (squares.sum() - squares) / 12)
    more += link("ball", "0.05 0.02 0.2", "0 0 0", ball, [0.4 * ball * 0.03**2] * 3)
    more += link("point", "0.05 0 0.25", "0.3 -0.4 0.5", 0, [0] * 3)
    robot = Tool([0.05, 0, 0.25], quaternion, shapes, 2.0).mounted_on(arm("ur5"))
    oracle = Oracle(robot, text_of("ur5").replace("</robot>", f"{more}</robot>"))
    q, dq, ddq = random_state(robot)
    assert robot.tip_pose(q) == pytest.approx(oracle.pose(q, "point"), abs=1e-9)
    assert robot.jacobian(q) == pytest.approx(oracle.jacobian(q, "point"), abs=1e-9)
    efforts = oracle.inverse_dynamics(q, dq, ddq)
    assert robot.inverse_dynamics(q, dq, ddq) == pytest.approx(efforts, abs=1e-9)


def test_a_calibration_is_of_the_bare_robot_under_any_tool():
    bare = arm("ur5")
    calibration = Calibration.of(bare, bare.loaded(mass_scale=1.2).bodies)
    first, second = CUP.mounted_on(calibration.applied_to(bare)), CUP.mounted_on(bare)
    q = random_state(bare)[0]
    wanted = second.gravity(q) + 0.2 * bare.gravity(q)
    found = make_controller("pd", first).calibration()
    for robot in (first, calibration.applied_to(second), CUP.mounted_on(found.applied_to(bare))):
        assert robot.gravity(q) == pytest.approx(wanted, abs=1e-4)


def test_a_tool_is_guarded_and_refused_where_it_has_no_room():
    bare, q = arm("ur5"), np.array(STANCES["ur5"])
    robot = CUP.mounted_on(bare)
    ahead = (bare.tip_pose(q) @ [0, 0, 0.2, 1])[:3]
    nearest = robot.clearance(q, Scene([Sphere(0.045, ahead, name="ball")]))
    assert nearest.between == ("tool", "ball") and nearest.distance == pytest.approx(0.005, 0.01)
    require_tool_clear(robot, Scene([Sphere(0.05, ahead)]), q)
    with pytest.raises(ArmControlError, match=r"10\.0 mm deep in 'ball'"):
        require_tool_clear(robot, Scene([Sphere(0.06, ahead, name="ball")]), q)
    with pytest.raises(ArmControlError, match=r"deep in '.*_link'"):
        require_tool_clear(Tool(shapes=[Sphere(0.3)]).mounted_on(bare), Scene(), q)


def test_the_released_file_opens():
    shapes = [*CUP.shapes, Box([0.06, 0.05, 0.01], [0, 0, 0.005])]
    assert load_tool(RELEASED) == Tool([0, 0, 0.15], None, shapes, 0.4, True) != CUP


def test_a_mesh_is_found_beside_the_file(tmp_path):
    import trimesh

    trimesh.creation.box([20, 40, 100]).export(tmp_path / "bar.stl")
    (tmp_path / "bar.yaml").write_text(
        "tool_version: 1\ntip: [0, 0, 0.1]\nmass: 1\nshapes:\n"
        "- {shape: mesh, file: bar.stl, scale: 0.001, position: [0, 0, 0.05]}\n"
    )
    box = Tool([0, 0, 0.1], shapes=[Box([0.02, 0.04, 0.1], [0, 0, 0.05])], mass=1)
    tool = load_tool(tmp_path / "bar.yaml")
    assert tool.inertia == pytest.approx(box.inertia) and tool.centre == pytest.approx(box.centre)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tool_version: 1", "tool_version: 2", "newer"),
        ("tool_version: 1", "", "not a tool"),
        ("mass:", "mas:", "line 5: unknown key 'mas'"),
        ("0.4", "-1", "line 5: mass"),
        ("tip: [0, 0, 0.15]", "", "tip missing"),
        ("tip: [0, 0, 0.15]", "tip: [0, 0, 150]", "give lengths in metres"),
        ("[0, 0, 0, 1]", "[0, 0, 0, 0]", "quaternion"),
        ("radius: 0.02, ", "", "line 8: radius missing"),
        ("shape: box", "shape: cube", "line 9: .*'cube'"),
        ("[0.06, 0.05, 0.01]", "[0.06, 0.05]", "line 10: size"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, words):
    (path := tmp_path / "cup.yaml").write_text(RELEASED.read_text().replace(old, new))
    with pytest.raises(ArmControlError, match=rf"cup\.yaml: .*{words}"):
        load_tool(path)


def test_three_points_give_their_frame_unless_they_are_on_a_line():
    points = (TRAY @ np.array([[0, 0, 0, 1], [0.3, 0, 0, 1], [-0.1, 0.2, 0, 1]]).T).T[:, :3]
    assert frame_from_points(*points) == pytest.approx(TRAY)
    for last in ([0.6, 0, 0], [0.1, 0.0005, 0], [0, 0, 0]):
        with pytest.raises(ArmControlError, match="on a line"):
            frame_from_points([0, 0, 0], [0.3, 0, 0], last)


def test_a_frame_turns_every_part_of_a_target():
    R = TRAY[:3, :3]
    six = np.arange(1.0, 7.0)
    target = Target([1, 2, 3], [1, 0, 0, 0], None, six, -six, 2 * six, frame=TRAY)
    turned = np.r_[R @ six[:3], R @ six[3:]]
    assert target.position == pytest.approx(R @ [1, 2, 3] + TRAY[:3, 3])
    assert from_quaternion(target.orientation) == pytest.approx(R * [1, -1, -1])
    found = target.velocity, -target.acceleration, target.wrench / 2
    assert np.array(found) == pytest.approx(np.array([turned] * 3))
    assert Target(TRAY.round(3)).position == pytest.approx(TRAY[:3, 3])


@pytest.mark.parametrize("frame", [TRAY.T, TRAY * [1, 1, -1, 1], TRAY * [2, 2, 2, 1], np.eye(3)])
def test_a_frame_that_is_no_pose_is_refused(frame):
    with pytest.raises(ArmControlError, match="frame must"):
        Target([0, 0, 0], frame=frame)


def test_the_planners_and_a_controller_take_bare_poses_and_named_frames():
    robot, q = CUP.mounted_on(arm("ur5")), np.array(STANCES["ur5"])
    goal = robot.tip_pose(q) @ transform(translation=[0.02, 0, 0.05])
    for target in (goal, goal.tolist(), Target([0.02, 0, 0.2], [0, 0, 0, 1], frame="tool0")):
        ends = [plan(robot, q, target).q[-1] for plan in (plan_line, plan_path)]
        for end in (*ends, solve_ik(robot, target, q).q):
            assert robot.tip_pose(end) == pytest.approx(goal, abs=1e-3)
        controller = make_controller("pd", robot)
        controller.step(0.0, q, 0 * q)
        assert controller.set_target(target).target.position == pytest.approx(goal[:3, 3])
    with pytest.raises(ArmControlError, match="unknown frame 'tray'"):
        plan_path(robot, q, Target([0, 0, 0], frame="tray"))
