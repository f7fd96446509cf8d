"""Making a node that can hear its peers, even just after one of them was killed.

Until they give a killed process up, its peers go on writing to its shared-memory port, and delete
the port each time that they find it dead. Fast DDS gives the next process the same port. If a peer
deletes that just as it is made, the new node is discovered as usual and never gets a message.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node

_TRIES = 5
_LOCK = re.compile(r"(/dev/shm/fast(?:dds|rtps)_port\d+)_el\b")  # Its listener keeps this open.


def join(name: str, **options: Any) -> Node:
    """`rclpy.create_node`, done again if the node has lost a port."""
    node = rclpy.create_node(name, **options)
    for _ in range(_TRIES):
        if not lost_ports():
            break
        node.destroy_node()
        node = rclpy.create_node(name, **options)
    return node


def own_ports() -> set[str]:
    """The files of the ports on which this process listens."""
    ports = set[str]()
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            ports.update(_LOCK.findall(os.readlink(descriptor)))
    return ports


def lost_ports() -> set[str]:
    """Those of them that have been deleted."""
    if not (ports := own_ports()):
        return ports
    mapped = Path("/proc/self/maps").read_text(errors="replace")
    return {port for port in ports if f"{port} (deleted)" in mapped}
