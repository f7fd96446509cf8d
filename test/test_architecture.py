"""Imports point one way, and each outside library has one home."""

import ast
from xml.etree import ElementTree

import pytest
from support import ROOT

import arm_control

LAYERS = [
    "cli",
    "ros",
    "report",
    "sim",
    "control",
    "planning",
    "model",
    "maths",
    "settings",
    "console",
    "files",
    "errors",
]
HOMES = {
    "ros": ["rclpy", "launch", "launch_ros", "builtin_interfaces", "rcl_interfaces", "std_srvs"],
    "report": ["matplotlib", "PIL"],
    "sim": ["pybullet"],
    "control": ["nengo"],
    "model": ["xacro", "xml.parsers"],
}
PACKAGE = ROOT / "arm_control"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for name in imports(path):
            top, second, *_ = [*name.split("."), ""]
            if top == "arm_control" and second != "__version__":
                assert LAYERS.index(second) >= LAYERS.index(layer), f"{path.name} imports {name}"
            for home, libraries in HOMES.items():
                belongs = f"{name}.".startswith(tuple(f"{library}." for library in libraries))
                if belongs or (home == "ros" and top.endswith("_msgs")):
                    assert layer == home, f"{path.name} imports {name}"


def test_every_module_is_in_a_layer():
    assert {path.stem for path in PACKAGE.glob("[a-z]*") if path.name != "py.typed"} == set(LAYERS)


def test_the_manifest_names_every_ros_dependency_and_the_version():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    used = {name.split(".")[0] for path in PACKAGE.glob("ros/*.py") for name in imports(path)}
    needed = {name for name in used if name.endswith("_msgs") or name in HOMES["ros"]}
    assert needed <= {element.text for element in manifest.iter("exec_depend")}
    assert manifest.findtext("version") == arm_control.__version__
