"""This module decides whether other machines can see the arm's nodes, and so command the arm.

ROS's LOCALHOST range only drops multicast: the sockets stay on every interface, and a host that
names this one as a static peer gets in. So where the user wants this machine alone, a Fast DDS
profile binds the sockets to loopback. Where that cannot be done, `exposure` says so.
"""

import os
from pathlib import Path

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
ONLY = "ROS_LOCALHOST_ONLY"
PROFILE_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
"""The environment variables that name a profile, for Fast DDS 2 and for Fast DDS 3."""
LOOPBACK_PROFILE = Path(__file__).with_name("transport") / "loopback.xml"
LEFT_TO_THE_PROFILE = {RANGE: "SYSTEM_DEFAULT", ONLY: ""}
"""The environment that leaves sockets to the profile. With any other range, ROS adds its own."""
_OWN_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_OPEN = "other machines on the network can command this arm"


def prefer_local() -> None:
    """Limit discovery to this machine, unless a range is set, as sourcing ROS does by itself."""
    if not os.environ.get(RANGE) and not os.environ.get(ONLY):
        os.environ.update([_local_setting()])


def has_own_profile() -> bool:
    """Return whether the user has configured Fast DDS, which then overrides our profiles."""
    chosen = map(os.environ.get, (*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"))
    return any(chosen) or any(map(os.path.exists, _OWN_PROFILES))


def confines(rmw: str) -> bool:
    """Return whether a node on the middleware named ``rmw`` is to use the loopback profile."""
    wanted = _wants_local() and not _peers() and os.environ.get(RANGE) != "OFF"
    return wanted and "fastrtps" in rmw and not _is_humble() and not has_own_profile()


def confinement(rmw: str) -> dict[str, str]:
    """Return the environment variables that keep another program, such as RViz, on loopback.

    The result is empty unless `confines` holds for the middleware named ``rmw``.
    """
    profiles = dict.fromkeys(PROFILE_VARIABLES, str(LOOPBACK_PROFILE))
    return LEFT_TO_THE_PROFILE | profiles if confines(rmw) else {}


def exposure(rmw: str = "") -> str:
    """Check whether other machines on the network can command the arm.

    Args:
        rmw: The name of the ROS middleware. By default, it is taken from the environment.

    Returns:
        A warning that gives the cure, or empty text if the arm is out of their reach.
    """
    rmw = rmw or os.environ.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    if "zenoh" in rmw:
        return (
            f"{_OPEN} if they reach its Zenoh router, as Zenoh ignores {RANGE}. To keep it local: "
            "have the router listen on tcp/127.0.0.1:7447 alone"
        )
    if os.environ.get(RANGE) == "OFF" and not _is_humble():
        return ""
    cures = [f"unset {' '.join(_peers())}"] if _peers() else []
    if not _wants_local():
        cures.append("export {}={}".format(*_local_setting()))
    if not cures and (_is_humble() or confines(rmw)):  # Humble binds loopback by itself.
        return ""
    if "fastrtps" not in rmw and not _is_humble():
        cures.append(f"bind {rmw} to loopback in its own configuration")
    elif has_own_profile() and not _is_humble():
        cures.append(f"drop your own Fast DDS configuration, or have it do as {LOOPBACK_PROFILE}")
    unless = ", unless its own settings forbid it" if _wants_local() and not _peers() else ""
    return f"{_OPEN}{unless}. To keep it local: {'; '.join(cures)}"


def _is_humble() -> bool:
    """Return whether the ROS release is Humble, which knows only ``ROS_LOCALHOST_ONLY``."""
    return os.environ.get("ROS_DISTRO") == "humble"


def _local_setting() -> tuple[str, str]:
    return (ONLY, "1") if _is_humble() else (RANGE, "LOCALHOST")


def _wants_local() -> bool:
    """Return whether the user wants discovery limited to this machine.

    Kilted no longer reads ``ROS_LOCALHOST_ONLY``, but whoever sets that variable still means it.
    """
    name, value = _local_setting()
    return os.environ.get(ONLY) == "1" or os.environ.get(name) == value


def _peers() -> list[str]:
    return [key for key in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER") if os.environ.get(key)]
