"""The topics, services and diagnostics of docs/interface.md are those of the running nodes."""

import re

import pytest

pytest.importorskip("rclpy")

from support import arm as model
from support import documented


def named_types(pairs):
    """As the docs write them, without hidden names and what every ROS node has."""
    return {
        (name.removeprefix("/left/"), re.sub("/(msg|srv)/", "/", kinds[0]))
        for name, kinds in pairs
        if "/_" not in name
        and not kinds[0].startswith("control_msgs")  # test_action.py has these.
        and not kinds[0].startswith("moveit_msgs")  # test_moveit_scene.py has these.
        and not kinds[0].startswith(("rcl_interfaces", "type_description_interfaces"))
    }


def test_the_documented_interface_is_the_real_one(rig):
    rig.start("visualizer", namespace="left")
    rig.arm(model("two_link"), namespace="left").wait(1)
    rig.until(lambda: rig.node.count_publishers("/left/markers"))
    rig.until(lambda: rig.report("simulator", "left").get("rate_hz", "0") != "0")
    for heading, found in (
        ("Topics", rig.node.get_topic_names_and_types()),
        ("Services", rig.node.get_service_names_and_types()),
    ):
        assert named_types(found) == {(row[0].strip("`"), row[1]) for row in documented(heading)}
    for node in ("Simulator", "Controller"):
        keys = " ".join(row[0] for row in documented("Diagnostics") if row[1] in (node, "Both"))
        assert {"message", *re.findall(r"\w+", keys)} == set(rig.report(node.lower(), "left"))
