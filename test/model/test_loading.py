import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, errors, from_text, point_near_home, text_of

from arm_control import ArmControlError, ArmControlWarning, load_robot, simulate
from arm_control.model.inspection import summarise
from arm_control.model.reading import xacro_expansion
from arm_control.model.reading.sources import describe_file
from benchmarks.arms import EXAMPLES, PYBULLET

CLEAN = text_of("three_link").replace("elbow", "coudé")
XACRO = """<robot name="x" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="length" default="0.4"/><xacro:include filename="$(find kit)/urdf/body.xacro"/>
</robot>"""


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be")),
        CLEAN.replace('"1.0"', '"1.0" encoding="UTF-16"').encode("utf-16"),
        CLEAN.replace('"1.0"', '"1.0" encoding="ISO-8859-1"').encode("latin-1"),
        CLEAN.replace("\n", "\r\n").encode(),
        ("\n\n" + CLEAN).encode(),
        re.sub(
            r'="([-\d. ]+)"(?!\?)', lambda m: f'="  {m[1].replace(" ", "   ")} "', CLEAN
        ).encode(),
        CLEAN.replace("</robot>", "<gazebo><a:b/></gazebo><transmission/><x/></robot>").encode(),
    ],
    ids=lambda data: str(len(data)),
)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(tmp_path, data):
    path = tmp_path / "mon bras à moi.URDF"
    path.write_bytes(data)
    robot, clean = load_robot(path), arm("three_link")
    assert robot.joint_names == ["shoulder", "coudé", "wrist"]
    assert_allclose(robot.mass_matrix(robot.home), clean.mass_matrix(clean.home), rtol=0, atol=0)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("latin-1"),
        CLEAN.replace('"1.0"', '"1.0" encoding="UTF-8"').encode("utf-16"),
        CLEAN.replace('"1.0"', '"1.0" encoding="Shift_JIS"').encode(),
        CLEAN.replace('"1.0"', '"1.0" encoding="ANSI"').encode(),
        CLEAN.replace("<link ", "<link\xa0").encode(),
    ],
    ids=["undeclared", "wrongly declared", "multi-byte", "unknown", "no-break space"],
)
def test_bytes_that_are_not_xml_are_refused_with_the_cure(tmp_path, data):
    (tmp_path / "arm.urdf").write_bytes(data)
    with pytest.raises(ArmControlError, match=r"line \d+: malformed XML.*save the file as UTF-8"):
        load_robot(tmp_path / "arm.urdf")


def extra_joint(parent, child):
    return f'<joint name="x" type="fixed"><parent link="{parent}"/><child link="{child}"/></joint>'


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            r'(?s)(name="hand">)\s*<inertial>.*?</inertial>',
            r"\1",
            "'wrist' moves a massless.*'hand'",
        ),
        ('"wrist" type="revolute"', '"wrist" type="floating"', "'wrist'.*floating"),
        ('"wrist" type="revolute"', '"wrist" type="planar"', "'wrist'.*planar"),
        ('"wrist" type="revolute"', '"wrist" type="ball"', "'wrist'.*unknown joint type"),
        ('(<child link="hand"/>)', r'\1<mimic joint="knee"/>', "'wrist' follows 'knee'"),
        ('(<child link="hand"/>)', r'\1<mimic joint="wrist"/>', "wrist follow each other"),
        ("</robot>", extra_joint("hand", "forearm") + "</robot>", "loop at link 'forearm'"),
        ("</robot>", extra_joint("hand", "base_link") + "</robot>", "loop among joints 'shoulder'"),
        ('parent link="forearm"', 'parent link="typo"', "'wrist'.*parent link 'typo' is missing"),
        ('<parent link="forearm"/>', "", "'wrist'.*parent is missing"),
        ("</robot>", '<link name="hand"/></robot>', r"line \d+: duplicate link name 'hand'"),
        ('name="wrist"', 'name="shoulder"', "duplicate joint name 'shoulder'"),
        ('mass value="0.5"', 'mass value="0,5"', r"'hand'.*line \d+ has a decimal comma"),
        ('mass value="0.5"', 'mass value="nan"', "'hand'.*not finite"),
        ('mass value="0.5"', 'mass value="-1"', "'hand'.*negative"),
        ('xyz="0.24 0 0"', 'xyz="0.24 0"', "'wrist'.*needs 3"),
        ('xyz="0 -1 0"', 'xyz="0 0 0"', "'shoulder'.*axis is zero"),
        ("</link>", "</lnk>", r"line \d+: malformed XML"),
        ("<robot ", '<!DOCTYPE r [<!ENTITY a "aaaa">]><robot ', "entities are not expanded"),
        ("</robot>", "<link/>" * 2001 + "</robot>", "limit of 2000"),
        ("</robot>", "<a>" * 200, "nested 100 deep"),
        ("</robot>", " " * 2**24, "limit of 16 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(tmp_path, old, new, cause):
    with pytest.raises(ArmControlError, match=cause) as caught:
        from_text(tmp_path, re.sub(old, new, CLEAN))
    assert "arm.urdf" in str(caught.value) and "\n" not in str(caught.value)


def test_unknown_robot_and_tip_list_the_choices(tmp_path):
    with pytest.raises(ArmControlError, match="rpp, three_link, two_link"):
        load_robot("two_lnk")
    panda = PYBULLET / "franka_panda/panda.urdf"
    assert load_robot(panda).tip == "panda_grasptarget"
    unnamed = panda.read_text().replace("grasptarget", "spot")
    with pytest.raises(ArmControlError, match=r"panda_leftfinger, panda_rightfinger.* panda_hand$"):
        from_text(tmp_path, unnamed.replace('type="prismatic"', 'type="fixed"'))
    with pytest.raises(ArmControlError, match="no movable joint"):
        load_robot("rpp", tip="base_link")


def test_blank_limits_mean_not_given(tmp_path):
    text = re.sub("<limit .*/>", '<limit lower="0" upper="0" effort="0" velocity="0"/>', CLEAN)
    with pytest.warns(ArmControlWarning, match="no (effort|velocity|position) limit given for sho"):
        robot = from_text(tmp_path, text)
    assert np.isinf([robot.effort_limit, robot.speed_limit, robot.upper]).all()
    for name in ("pd", "osc", "lqr", "ilqr"):
        target = point_near_home(robot)
        assert errors(simulate(robot, name, target, 1.5), target)[-1] < 1e-3


@pytest.fixture
def kit(tmp_path, monkeypatch):
    """A package with a xacro file, a UTF-16 include and a mesh."""
    for variable in ("AMENT_PREFIX_PATH", "ROS_PACKAGE_PATH"):
        monkeypatch.delenv(variable, raising=False)
    folder = tmp_path / "pré fix/share/kit"
    for name in ("urdf", "meshes"):
        (folder / name).mkdir(parents=True)
    (folder / "meshes/tip.stl").touch()
    body = CLEAN.replace(
        '<sphere radius="0.022"/>', '<mesh filename="package://kit/meshes/tip.stl"/>'
    )
    (folder / "urdf/arm.urdf").write_text(body, encoding="utf-8")
    (folder / "urdf/body.xacro").write_text(
        body.replace('"0.4 0 0"', '"$(arg length) 0 0"'), "utf-16"
    )
    (folder / "urdf/arm.XACRO").write_text(XACRO)
    return folder


def test_xacro_with_arguments(kit):
    for arguments, reach in (("", 0.78), ("length:=1", 1.38), ({"length": 0.5}, 0.88)):
        robot = load_robot(kit / "urdf/arm.XACRO", xacro_args=arguments)
        assert robot.tip_pose([0, 0, 0])[0, 3] == pytest.approx(reach)


def test_a_xacro_argument_that_no_file_takes_is_refused(kit):
    for name in ("arm.XACRO", "arm.urdf"):
        with pytest.raises(ArmControlError, match="unknown xacro argument 'lenght'"):
            load_robot(kit / "urdf" / name, xacro_args="lenght:=1")


def test_an_error_in_a_macro_names_the_line_of_its_own_file(kit):
    body = kit / "urdf/body.xacro"
    text = "\n\n" + body.read_text("utf-16").replace("<limit ", "<limt ", 1)
    body.write_text(text, "utf-8")
    line = text[: text.index("<limt")].count("\n") + 1
    with pytest.raises(ArmControlError, match=rf"line {line} of body\.xacro: <limt>"):
        load_robot(kit / "urdf/arm.XACRO")


def test_a_package_is_found_beside_the_files_own_under_another_name(kit):
    (kit / "package.xml").write_text("<package><name>kit</name></package>")
    (other := kit.parent / "config").mkdir()
    (other / "package.xml").write_text("<package><name>kit_config</name></package>")
    kit.rename(kit.parent / "description")
    assert from_text(other, XACRO).n == 3


def test_xacro_failures(tmp_path, monkeypatch):
    with pytest.raises(ArmControlError, match="package 'kit' not found"):
        from_text(tmp_path, XACRO)
    with pytest.raises(ArmControlError, match='give xacro_args:="model:='):
        from_text(tmp_path, '<robot name="$(arg model)"/>', name="bare.xacro")
    monkeypatch.setattr(xacro_expansion, "TIME_LIMIT", 1.0)
    with pytest.raises(ArmControlError, match="did not finish"):
        from_text(tmp_path, '<robot name="${9**9**9}"/>', name="slow.xacro")


@pytest.mark.parametrize("way", ["ament", "ros_package_path", "folders above"])
def test_packages_and_meshes_are_found(kit, way, monkeypatch):
    name = "package://kit/urdf/arm.urdf"
    if way == "ament":
        (index := kit.parent / "ament_index/resource_index/packages").mkdir(parents=True)
        (index / "kit").touch()
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(kit.parents[1]))
    elif way == "ros_package_path":
        monkeypatch.setenv("ROS_PACKAGE_PATH", str(kit.parent))
    else:
        name = kit / "urdf/arm.urdf"
    assert (kit / "meshes/tip.stl").as_uri() in load_robot(name).description.urdf


def test_a_missing_mesh_is_only_a_warning(kit):
    (kit / "meshes/tip.stl").unlink()
    with pytest.warns(ArmControlWarning, match="mesh not found.*tip.stl"):
        assert load_robot(kit / "urdf/arm.urdf").n == 3


def test_inspection_finds_what_is_suspect(tmp_path):
    assert summarise(arm("three_link"))["suspect"] == []
    text = re.sub('ixx="6.4e-05"', 'ixx="0.01"', CLEAN).replace('effort="90"', 'effort="5"')
    text = text.replace('<child link="hand"/>', '<child link="hand"/><dynamics friction="0.2"/>')
    suspect = "\n".join(summarise(from_text(tmp_path, text))["suspect"])
    for expected in (
        "'hand' has an impossible inertia",
        "'shoulder' is too weak",
        "friction.*wrist",
    ):
        assert re.search(expected, suspect)


def test_every_published_urdf_loads_or_is_refused_for_a_named_reason():
    reasons = "no movable joint|massless body|mimic joint|floating joint|joint type 'spherical'"
    reasons += "|link '.*' is missing|has no links|is not numbers|needs 3 number"
    reasons += "|<(plane|cdf)> in <geometry>|has lower, 1, above upper, -1"
    reasons += "|humanoid.urdf: line 288: malformed XML"  # It ends with a null byte.
    loaded = 0
    for path in sorted([*PYBULLET.rglob("*.urdf"), *EXAMPLES.rglob("*.urdf")]):
        if "random_urdfs" in path.parts:
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ArmControlWarning)
                description = describe_file(path)
                tip = max(description.leaves(), key=lambda leaf: len(description.path_to(leaf)))
                robot = load_robot(path, tip)
        except ArmControlError as error:
            assert re.search(reasons, str(error))
            continue
        assert np.linalg.eigvalsh(robot.mass_matrix(robot.survey.q[-1])).min() > 0
        loaded += 1
    assert loaded >= (90 if EXAMPLES.exists() else 30)
