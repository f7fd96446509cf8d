"""Simulator and controller in two network namespaces, joined by one link."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")

from benchmarks.rig import node_command

ENVIRONMENT = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
WATCHER = """
import rclpy, sensor_msgs.msg as m
rclpy.init()
node = rclpy.create_node("watcher")
def show(state):
    stamp = state.header.stamp
    print(stamp.sec + 1e-9 * stamp.nanosec, *state.position, flush=True)
node.create_subscription(m.JointState, "joint_states", show, 1)
try:
    rclpy.spin(node)
except Exception:
    pass
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, timeout=20)


@pytest.fixture
def hosts():
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    names = robot, computer, switch = [f"arm{os.getpid()}{letter}" for letter in "abs"]
    try:
        ip("netns", "add", switch)
    except subprocess.CalledProcessError:
        pytest.skip("needs the privilege to make network namespaces")
    try:
        ip("-n", switch, "link", "add", "hub", "up", "type", "bridge", "mcast_snooping", "0")
        for number, host in enumerate((robot, computer), start=1):
            ip("netns", "add", host)
            ip(
                "-n",
                host,
                "link",
                "add",
                "wire",
                "type",
                "veth",
                "peer",
                f"port{number}",
                "netns",
                switch,
            )
            ip("-n", switch, "link", "set", f"port{number}", "master", "hub", "up")
            ip("-n", host, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            for device in ("lo", "wire"):
                ip("-n", host, "link", "set", device, "up")
            ip("-n", host, "route", "add", "224.0.0.0/4", "dev", "wire")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, timeout=20)


@pytest.mark.parametrize("lockstep", [True, False])
def test_the_arm_holds_through_a_cut_link_and_recovers(hosts, rig, lockstep):
    robot, computer, switch = hosts

    def on(host, *command):
        return rig.run("ip", "netns", "exec", host, *command, env=ENVIRONMENT)

    def reach(*target):
        client = on(computer, sys.executable, "-m", "arm_control", "target", *target)
        assert client.wait(60) == 0, client.output()

    def state():
        return [float(word) for word in watcher.output().split("\n")[-2].split()]

    simulator = on(robot, *node_command("simulator", lockstep=lockstep, rate=250))
    controller = on(computer, *node_command("controller", lockstep=lockstep, rate=250))
    watcher = on(robot, sys.executable, "-c", WATCHER)
    rig.until(lambda: "\n" in watcher.output())
    reach(0.4, 0, 0.1)

    ip("-n", switch, "link", "set", "port2", "nomaster")
    cut_at, *held = state()
    rig.until(lambda: state()[0] > cut_at + 2)
    assert state()[1:] == pytest.approx(held, abs=0.01)
    assert "other machines on the network can command" in controller.output()
    assert "braking" in simulator.output() and "stale" in controller.output()

    ip("-n", switch, "link", "set", "port2", "master", "hub")
    rig.until(lambda: "resuming" in controller.output())
    reach(0.2, 0, -0.3)


@pytest.mark.parametrize(
    "wish",
    [{"ROS_AUTOMATIC_DISCOVERY_RANGE": ""}, ENVIRONMENT | {"ROS_LOCALHOST_ONLY": "1"}],
    ids=["nothing set", "the older variable"],
)
def test_a_static_peer_can_neither_see_nor_move_a_local_arm(hosts, rig, wish):
    robot, computer, _ = hosts
    peer = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "192.0.2.1"}

    def on(host, environment, *words):
        return rig.run("ip", "netns", "exec", host, sys.executable, *words, env=environment)

    arm = on(robot, wish, "-m", "arm_control", "reach", "rviz:=false", "demo:=false", "rate:=100")
    ranges = [{"ROS_AUTOMATIC_DISCOVERY_RANGE": name} for name in ("LOCALHOST", "SUBNET")]
    neighbours = [on(robot, each, "-c", WATCHER) for each in ranges]
    rig.until(lambda: all("\n" in each.output() for each in neighbours))
    for each in neighbours:
        each.send_signal(signal.SIGTERM)
        each.wait(30)
    sockets = subprocess.check_output(["ip", "netns", "exec", robot, "ss", "-Hlnu"], text=True)
    assert {line.split()[3].partition(":")[0] for line in sockets.splitlines()} == {"127.0.0.1"}
    stranger = on(computer, peer, "-c", WATCHER)
    client = on(computer, peer, "-m", "arm_control", "target", 0.3, 0, -0.2, "--timeout", 5)
    assert client.wait(60) == 1 and "no arm_controller" in client.output()
    assert on(robot, wish, "-m", "arm_control", "target", 0.4, 0, 0.1).wait(60) == 0
    assert not stranger.output() and "-0.200" not in arm.output()
    assert "other machines" not in arm.output()
