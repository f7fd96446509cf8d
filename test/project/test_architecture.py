"""Imports point one way, and each outside library has one home."""

import ast
import graphlib
from xml.etree import ElementTree

import pytest
from support import ROOT

import arm_control

LAYERS = [
    "cli",
    "gym",
    "arm",
    "ros",
    "runtime",
    "drivers",
    "view",
    "report",
    "sim",
    "control",
    "costs",
    "planning",
    "loading",
    "geometry",
    "model",
    "maths",
    "settings",
    "console",
    "files",
    "errors",
]
ROOMS = [
    [
        "ros.nodes",
        "ros.jobs",
        "ros.driver",
        "ros.clients",
        "ros.messages.joint_states",
        "ros.transport",
        "ros.messages",
    ],
    [
        "control.laws",
        "control.output",
        "control.protection",
        "control.monitoring",
        "control.reference",
        "control.estimation",
    ],
    [
        "planning.lines",
        "planning.paths",
        "planning.timing",
        "planning.ilqr",
        "planning.costs",
        "planning.ik",
    ],
    [
        "runtime.backends",
        "runtime.calls.server",
        "runtime.station",
        "runtime.calls",
        "runtime.scenes",
        "runtime.loop",
    ],
    ["drivers.trial", "drivers.opening", "drivers.vendors", "drivers.kinds", "drivers.protocol"],
    ["report.fit", "report.logs"],
    ["geometry.scenes", "geometry.spheres", "geometry.solids"],
    ["model.calibration", "model.reading", "model.description"],
]
HOMES = {
    "ros": ["rclpy", "launch", "launch_ros", "builtin_interfaces", "rcl_interfaces", "std_srvs"],
    "report": ["matplotlib", "PIL", "rosbags", "mcap"],
    "gym": ["gymnasium"],
    "view": ["viser", "websockets"],
    "geometry": ["trimesh"],
    "sim": ["pybullet"],
    "drivers": ["pylibfranka", "rtde_control", "rtde_receive", "dashboard_client"],
    "drivers.vendors": ["rustypot", "lerobot", "draccus"],
    "planning.timing": ["ruckig"],
    "control.reference": ["nengo"],
    "model.reading": ["xacro", "xml.parsers"],
}
PACKAGE = ROOT / "arm_control"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules(folder=""):
    """Each module's dotted name within the package, and its file."""
    for path in sorted((PACKAGE / folder).rglob("*.py")):
        yield ".".join(path.relative_to(PACKAGE).with_suffix("").parts), path


def within(name, *places):
    return f"{name}.".startswith(tuple(f"{place}." for place in places))


def rank(name, order):
    return next((i for i, place in enumerate(order) if within(name, place)), None)


@pytest.mark.parametrize("order", [LAYERS, *ROOMS], ids=lambda order: order[0])
def test_imports_point_one_way(order):
    seen = set()
    for module, path in modules():
        if (own := rank(module, order)) is not None:
            seen.add(own)
            for name in imports(path):
                other = rank(name.removeprefix("arm_control."), order)
                if name.startswith("arm_control.") and other is not None:
                    assert other >= own, f"{module} imports {name}"
    assert len(seen) == len(order)


def test_no_files_import_each_other():
    """Not through others either, nor inside a function, nor only for their types."""
    known = {module.removesuffix(".__init__") for module, _ in modules()}
    graph = {}
    for module, path in modules():
        names = {
            name.removeprefix("arm_control.")
            for name in imports(path)
            if within(name, "arm_control")
        }
        graph[module] = {name if name in known else name.rpartition(".")[0] for name in names}
    assert "control.records" in graph["control.controller"]
    graphlib.TopologicalSorter(graph).prepare()


def test_each_outside_library_has_one_home():
    for module, path in modules():
        for name in imports(path):
            for home, libraries in HOMES.items():
                if within(name, *libraries) or (home == "ros" and "_msgs." in name):
                    assert within(module, home), f"{module} imports {name}"


def test_every_room_is_ordered():
    folders = {path.parent for _, path in modules()}
    rooms = {f"{f.parent.name}.{f.name}" for f in folders if f.parent.parent == PACKAGE}
    assert rooms <= {room for order in ROOMS for room in order}


def test_every_module_is_in_a_layer():
    assert {path.stem for path in PACKAGE.glob("[a-z]*") if path.name != "py.typed"} == set(LAYERS)


def test_the_manifest_names_every_ros_dependency_and_the_version():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    used = {name.split(".")[0] for path in PACKAGE.glob("ros/**/*.py") for name in imports(path)}
    needed = {name for name in used if name.endswith("_msgs") or name in HOMES["ros"]}
    assert needed <= {element.text for element in manifest.iter("exec_depend")}
    assert manifest.findtext("version") == arm_control.__version__
