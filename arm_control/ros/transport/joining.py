"""This module starts ROS nodes in such a way that they hear their peers.

Fast DDS has two ways to leave a node deaf for good, and fastdds.xml closes both.

- A new process gets the shared-memory port of a killed one. The peers may write to the old port for
  ever, if its listener died between two messages, or delete the new one as it is made.
- Version 3 sets a publisher of an unknown type aside, and asks its owner about the type just once.
  If the answer is lost, the publisher is never matched.

If the user has configured Fast DDS, that stands, and only a deleted port is noticed and mended.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from arm_control.errors import warn
from arm_control.ros import discovery

_PROFILE = Path(__file__).with_name("fastdds.xml")
_TRIES = 5
# The process that listens on a shared-memory port keeps this lock file open.
_LOCK = re.compile(r"(/dev/shm/fast(?:dds|rtps)_port\d+)_el\b")


def start(name: str, arguments: list[str], **options: Any) -> Node:
    """Start ROS in this process and `join` it, on loopback alone if the user wants that.

    Signals are left to Python.

    Args:
        name: The node's name.
        arguments: The command-line arguments for rclpy.
        **options: Keywords for `rclpy.create_node`.

    Returns:
        The new node.
    """
    confined = discovery.confines(get_rmw_implementation_identifier())
    with _environment(discovery.LEFT_TO_THE_PROFILE if confined else {}):
        rclpy.init(
            args=arguments,
            context=options.get("context"),
            signal_handler_options=SignalHandlerOptions.NO,
        )
    return join(name, discovery.LOOPBACK_PROFILE if confined else _PROFILE, **options)


def join(name: str, profile: Path = _PROFILE, **options: Any) -> Node:
    """Create a node under a Fast DDS profile, and create it again if it has lost a port.

    Args:
        name: The node's name.
        profile: The profile's XML file. It is not used if the user has configured Fast DDS.
        **options: Keywords for `rclpy.create_node`.

    Returns:
        The new node.
    """
    # Fast DDS reads the profile as a process makes its first node. Only one variable is set, since
    # ROS warns of the old one if it is given both.
    variable = discovery.PROFILE_VARIABLES["/libfastrtps" not in _mapped()]
    with _environment({} if discovery.has_own_profile() else {variable: str(profile)}):
        node = rclpy.create_node(name, **options)
    for _ in range(_TRIES):
        if not lost_ports():
            return node
        node.destroy_node()
        node = rclpy.create_node(name, **options)
    if lost_ports():
        warn(f"{name} may hear nothing: other processes keep deleting its shared-memory port")
    return node


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Set environment variables for the block only, since children must not inherit them."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


def _mapped() -> str:
    """Return the listing of this process's memory-mapped files, where the system gives one."""
    maps = Path("/proc/self/maps")
    return maps.read_text(errors="replace") if maps.exists() else ""


def own_ports() -> set[str]:
    """Return the files of the shared-memory ports on which this process listens."""
    ports = set[str]()
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            ports.update(_LOCK.findall(os.readlink(descriptor)))
    return ports


def lost_ports() -> set[str]:
    """Return the files of this process's shared-memory ports that have been deleted."""
    return {port for port in own_ports() if f"{port} (deleted)" in _mapped()}
