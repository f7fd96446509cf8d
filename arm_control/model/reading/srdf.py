"""Reading the pairs of links that an SRDF says need no checking."""

from itertools import product
from typing import Any

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.model.description import Description
from arm_control.model.reading.packages import named_file
from arm_control.model.reading.sources import read_xml
from arm_control.model.reading.xml_tree import lower_case


def disabled_pairs(
    name: str, description: Description, xacro_args: Any = ""
) -> frozenset[frozenset[str]]:
    """``name`` is a path or a ``package://`` URI. A link by itself may touch the scene too."""
    path = named_file(name)
    root, links = read_xml(path, xacro_args), description.links

    def pairs(tag: str) -> set[frozenset[str]]:
        named = (frozenset((e.get("link1", ""), e.get("link2", ""))) for e in root.findall(tag))
        return {pair for pair in named if len(pair) == 2}

    with blaming(path):
        lower_case(root)
        if (
            root.tag != "robot"
            or root.find("link/inertial") is not None
            or root.find("joint") is not None
        ):
            raise ArmControlError("not an SRDF: expected <robot> with <disable_collisions> tags")
        everything = [e.get("link", "") for e in root.findall("disable_default_collisions")]
        disabled = {frozenset(pair) for pair in product(everything, links)} - pairs(
            "enable_collisions"
        )
        disabled |= pairs("disable_collisions")
        strangers = sorted({link for pair in disabled for link in pair} - set(links))
        if disabled and not any(pair <= set(links) for pair in disabled):
            raise ArmControlError(f"it is for another robot: this one has no link {strangers[0]!r}")
    if strangers:
        warn(f"{path} names links that the robot lacks: {', '.join(strangers[:8])}")
    return frozenset(disabled)
