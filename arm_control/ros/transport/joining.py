"""Making a node that hears its peers.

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

from arm_control.errors import warn

_PROFILE = Path(__file__).with_name("fastdds.xml")
_OLD, _NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"  # Fast DDS 2, and 3
_OWN_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_TRIES = 5
_LOCK = re.compile(r"(/dev/shm/fast(?:dds|rtps)_port\d+)_el\b")  # Its listener keeps this open.


def join(name: str, **options: Any) -> Node:
    """`rclpy.create_node` with our profile, done again if the node has lost a port."""
    with _our_profile():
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
def _our_profile() -> Iterator[None]:
    """Fast DDS reads a profile as a process makes its first node. Children must not inherit it."""
    chosen = map(os.environ.get, (_OLD, _NEW, "FASTDDS_BUILTIN_TRANSPORTS"))
    if any(chosen) or any(map(os.path.exists, _OWN_PROFILES)):
        yield
        return
    variable = _OLD if "/libfastrtps" in _mapped() else _NEW  # With both, ROS warns of the old one.
    os.environ[variable] = str(_PROFILE)
    try:
        yield
    finally:
        del os.environ[variable]


def _mapped() -> str:
    """The files that this process has in memory, where the system tells."""
    maps = Path("/proc/self/maps")
    return maps.read_text(errors="replace") if maps.exists() else ""


def own_ports() -> set[str]:
    """The files of the ports on which this process listens."""
    ports = set[str]()
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            ports.update(_LOCK.findall(os.readlink(descriptor)))
    return ports


def lost_ports() -> set[str]:
    """Those of them that have been deleted."""
    return {port for port in own_ports() if f"{port} (deleted)" in _mapped()}
