"""A node must hear its peers, whatever was lost or left behind as it joined Fast DDS."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

pytest.importorskip("rclpy")

from rclpy.utilities import get_rmw_implementation_identifier
from support import arm as model

from benchmarks.rig import claim_domain

pytestmark = pytest.mark.skipif(
    "fastrtps" not in get_rmw_implementation_identifier(), reason="needs Fast DDS"
)
EMPTY_PROFILE = '<profiles><participant profile_name="mine" is_default_profile="true"><rtps/>'
EMPTY_PROFILE += "</participant></profiles>"
STOCK = {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}
ROBBED = """
import pathlib, rclpy
from arm_control.ros.transport.joining import own_ports
thefts, create = iter(range({})), rclpy.create_node
def robbed(*arguments, **options):
    node = create(*arguments, **options)
    if next(thefts, None) is not None:
        print("deleted", len([pathlib.Path(p).unlink(True) for p in own_ports()]), flush=True)
    return node
rclpy.create_node = robbed
from arm_control.ros import entry
entry.arm_controller()
"""
ON_CUE = """
import sys, rclpy
from sensor_msgs.msg import JointState
from arm_control.ros.transport.joining import join
rclpy.init()
node = join("listener") if sys.argv[1] == "ours" else rclpy.create_node(sys.argv[1])
def known(name):
    while name not in node.get_node_names():
        rclpy.spin_once(node, timeout_sec=0.02)
for cue in sys.stdin:
    exec(cue)
    print("done", flush=True)
"""


def listens_on_shared_memory(process):
    files = (file.path for file in psutil.Process(process.pid).open_files())
    return any(path.startswith("/dev/shm/") and "_port" in path for path in files)


def test_nodes_have_no_port_that_a_killed_one_could_spoil(rig):
    arm = rig.arm(model("two_link"))
    for node in (arm.simulator, arm.controller):
        assert not listens_on_shared_memory(node) and "PROFILES" not in node.output()


def test_a_type_lookup_that_is_never_answered_hides_no_publisher(rig):
    """The listener hears of a type from a peer that is dead by the time that it could ask."""
    listener, first, second = (
        rig.run(sys.executable, "-c", ON_CUE, name, stdin=subprocess.PIPE)
        for name in ("ours", "first", "second")
    )

    def cue(process, code):
        count = process.output().count("done")
        os.write(process.stdin.fileno(), f"{code}\n".encode())
        rig.until(lambda: process.output().count("done") > count)

    cue(listener, "known('first'), known('second')")
    cue(first, "known('listener')")
    listener.send_signal(signal.SIGSTOP)
    cue(first, "node.create_publisher(JointState, 'states', 1)")
    rig.until(lambda: rig.node.count_publishers("/states"))
    first.kill()
    listener.send_signal(signal.SIGCONT)
    cue(second, "states = node.create_publisher(JointState, 'states', 1)")
    cue(second, "later = rclpy.create_node('later')")
    cue(listener, "known('later')")
    cue(listener, "node.create_subscription(JointState, 'states', lambda _: sys.exit(), 1)")
    cue(second, "node.create_timer(0.05, lambda: states.publish(JointState()))")
    for process in (second, listener):
        os.write(process.stdin.fileno(), b"known('nobody')\n")
    rig.until(lambda: listener.poll() is not None)
    assert listener.poll() == 0
    second.kill()


@pytest.mark.parametrize("how", ["variable", "file", "transports"])
def test_a_users_own_configuration_stands(rig, tmp_path, how):
    for version in ("FASTDDS", "FASTRTPS"):
        (profile := tmp_path / f"DEFAULT_{version}_PROFILES.xml").write_text(EMPTY_PROFILE)
    options = {
        "variable": {"env": {"FASTRTPS_DEFAULT_PROFILES_FILE": str(profile)}},
        "file": {"cwd": tmp_path},
        "transports": {"env": STOCK},
    }[how]
    script = """
import rclpy
from arm_control.ros.transport.joining import join, own_ports
rclpy.init()
node = join("mine")
print("has ports:", bool(own_ports()))
"""
    process = rig.run(sys.executable, "-c", script, **options)
    assert process.wait(60) == 0 and "has ports: True" in process.output()


def test_a_node_whose_port_is_deleted_as_it_joins_still_hears_its_peers(rig):
    """The peers of a killed node do that, to about one successor in twenty under a flood."""
    # Not in the rig's domain: a peer that had the old port open could delete the new one as well.
    domain, claim = claim_domain()
    with claim:
        env = {"ROS_DOMAIN_ID": str(domain)}
        controller = rig.run(sys.executable, "-c", ROBBED.format(1), "demo:=true", env=env | STOCK)
        rig.until(lambda: "deleted" in controller.output())
        rig.start("simulator", env=env)
        rig.until(lambda: "reached [" in controller.output())
        assert "deleted 0" not in controller.output() and "hear nothing" not in controller.output()
        for process in rig.processes:
            process.send_signal(signal.SIGTERM)
            process.wait(30)


def test_a_node_that_keeps_losing_its_port_says_so(rig):
    controller = rig.run(sys.executable, "-c", ROBBED.format(100), env=STOCK)
    rig.until(lambda: "arm_controller may hear nothing" in controller.output())
