"""Whether other machines can see the arm's nodes, and so command it.

ROS's LOCALHOST range only drops multicast: the sockets stay on every interface, and a host that
names this one as a static peer gets in. So where the user wants this machine alone, a Fast DDS
profile binds loopback. Where that cannot be done, `exposure` says so.
"""

import os
from pathlib import Path

RANGE, ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"
PROFILE_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
"""Those of Fast DDS 2, and of 3."""
LOOPBACK_PROFILE = Path(__file__).with_name("transport") / "loopback.xml"
LEFT_TO_THE_PROFILE = {RANGE: "SYSTEM_DEFAULT", ONLY: ""}
"""With any other range, ROS adds a socket of its own beside the profile's."""
_OWN_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_OPEN = "other machines on the network can command this arm"


def prefer_local() -> None:
    """Ask for this machine alone, unless a range is set. A sourced ROS sets one by itself."""
    if not os.environ.get(RANGE) and not os.environ.get(ONLY):
        os.environ.update([_local_setting()])


def has_own_profile() -> bool:
    """Whether the user has configured Fast DDS. That stands, and our profiles are not used."""
    chosen = map(os.environ.get, (*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"))
    return any(chosen) or any(map(os.path.exists, _OWN_PROFILES))


def confines(rmw: str) -> bool:
    """Whether a node on this middleware is to join with the loopback profile."""
    wanted = _wants_local() and not _peers() and os.environ.get(RANGE) != "OFF"
    return wanted and "fastrtps" in rmw and not _is_humble() and not has_own_profile()


def confinement(rmw: str) -> dict[str, str]:
    """The variables that do the same for a program that is not ours, such as RViz."""
    profiles = dict.fromkeys(PROFILE_VARIABLES, str(LOOPBACK_PROFILE))
    return LEFT_TO_THE_PROFILE | profiles if confines(rmw) else {}


def exposure(rmw: str = "") -> str:
    """A warning, with its cure, if other machines can command the arm; else empty."""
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
    """It knows only the older variable."""
    return os.environ.get("ROS_DISTRO") == "humble"


def _local_setting() -> tuple[str, str]:
    return (ONLY, "1") if _is_humble() else (RANGE, "LOCALHOST")


def _wants_local() -> bool:
    """Kilted no longer reads the older variable, but whoever sets it still means it."""
    name, value = _local_setting()
    return os.environ.get(ONLY) == "1" or os.environ.get(name) == value


def _peers() -> list[str]:
    return [key for key in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER") if os.environ.get(key)]
