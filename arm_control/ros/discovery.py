"""Whether other machines can see the arm's nodes, and so command it."""

import os


def _local_setting() -> tuple[str, str]:
    if os.environ.get("ROS_DISTRO") == "humble":  # It knows only the older variable.
        return "ROS_LOCALHOST_ONLY", "1"
    return "ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"


def prefer_local() -> None:
    """Keep discovery on this machine, unless a range is set. A sourced ROS sets one by itself."""
    if "ROS_AUTOMATIC_DISCOVERY_RANGE" not in os.environ and "ROS_LOCALHOST_ONLY" not in os.environ:
        os.environ.update([_local_setting()])


def exposure() -> str:
    """A warning, with its cure, if other machines can command the arm; else empty."""
    (name, value), environment = _local_setting(), os.environ
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        return ""
    peers = [key for key in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER") if environment.get(key)]
    cures = [f"unset {' '.join(peers)}"] if peers else []
    if environment.get(name) not in (value, "OFF"):
        cures.append(f"export {name}={value}")
    cure = "; ".join(cures)
    return cure and f"other machines on the network can command this arm. To keep it local: {cure}"
