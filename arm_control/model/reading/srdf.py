"""This module reads the pairs of links that an SRDF exempts from collision checks."""

from collections.abc import Mapping
from itertools import product
from typing import Any

from arm_control.errors import ArmControlError, blaming, unknown, warn
from arm_control.model.description import Description, Tips
from arm_control.model.reading.names import advice_for, affects_motion, intended_name
from arm_control.model.reading.packages import named_file
from arm_control.model.reading.sources import read_xml
from arm_control.model.reading.xml_tree import lower_case

_RULES = {
    "disable_collisions": ("link1", "link2"),
    "enable_collisions": ("link1", "link2"),
    "disable_default_collisions": ("link",),
}
"""These tags say which links are checked, and their attributes name the links."""
_TAGS = (*_RULES, "passive_joint")


def disabled_pairs(
    name: str,
    description: Description,
    tip: Tips = None,
    xacro_args: Mapping[str, object] | str = "",
) -> frozenset[frozenset[str]]:
    """Return the pairs of links that may touch.

    Args:
        name: The SRDF's path or ``package://`` URI.
        description: The robot that the SRDF is for.
        tip: The tip link or links, or None for the default one.
        xacro_args: The arguments, if the SRDF is xacro.

    Returns:
        Sets of two links' names. A set of one names a link that may touch the scene too.

    Raises:
        ArmControlError: The SRDF is for another robot, or cannot be obeyed on the chain to ``tip``.
    """
    path = named_file(name)
    root = read_xml(path, xacro_args)[0]
    links = description.links

    def pairs(tag: str) -> set[frozenset[str]]:
        named = (frozenset((e.attrib["link1"], e.attrib["link2"])) for e in root.findall(tag))
        return {pair for pair in named if len(pair) == 2}

    with blaming(path):
        lower_case(root)
        if (
            root.tag != "robot"
            or root.find("link/inertial") is not None
            or root.find("joint") is not None
        ):
            raise ArmControlError("not an SRDF: expected <robot> with <disable_collisions> tags")
        _check_tags(root, description)
        _refuse_passive_joints(root, description, tip)
        everything = [e.attrib["link"] for e in root.findall("disable_default_collisions")]
        disabled = {frozenset(pair) for pair in product(everything, links)}
        disabled = (disabled - pairs("enable_collisions")) | pairs("disable_collisions")
        lacking = _unknown_links(root, description)
        if disabled and not any(pair <= set(links) for pair in disabled):
            link, place = next(iter(lacking.items()))
            cause = f"write {likely!r}" if (likely := intended_name(link, links)) else ""
            raise ArmControlError(
                f"{place}: this robot has no link {link!r}; {cause or 'it is for another robot'}"
            )
    # Such a link has nothing to check, and a misspelt one leaves its pair checked.
    if lacking:
        listed = [f"{link} ({place})" for link, place in lacking.items()]
        warn(f"{path} names links that the robot lacks: {', '.join(listed[:8])}")
    return frozenset(disabled)


def _unknown_links(root: Any, description: Description) -> dict[str, str]:
    """Return each link that the SRDF names and the robot lacks, with its first line."""
    lacking = dict[str, str]()
    for child in root:
        for link in map(child.get, _RULES.get(child.tag, ())):
            if link not in description.links:
                lacking.setdefault(link, child.place)
    return lacking


def _check_tags(root: Any, description: Description) -> None:
    """Refuse a tag about collisions that is misspelt, incomplete or nested."""
    for child in root:
        with blaming(child.place):
            if child.tag not in _TAGS and affects_motion(child.tag, _RULES):
                raise ArmControlError(f"<{child.tag}> is not SRDF; {advice_for(child.tag, _RULES)}")
            for attribute in _RULES.get(child.tag, ()):
                if not (link := child.get(attribute)):
                    raise ArmControlError(f'<{child.tag}> needs {attribute}="..."')
                if child.tag == "enable_collisions" and link not in description.links:
                    raise unknown("link", link, description.links)
        for nested in (each for each in child.iterfind(".//*") if each.tag in _RULES):
            raise ArmControlError(
                f"{nested.place}: <{nested.tag}> has no meaning in <{child.tag}>; "
                "move it into <robot>"
            )


def _refuse_passive_joints(root: Any, description: Description, tip: Tips) -> None:
    """Refuse a passive joint on the chain, where every joint is driven unless it mimics another."""
    for element in root.iter("passive_joint"):
        for joint in description.chain(*description.choose_tips(tip).values()):
            if joint.name == element.get("name") and not joint.mimics:
                raise ArmControlError(
                    f"{element.place}: joint {joint.name!r} is passive, but the tip is beyond it; "
                    "choose a tip before it, or make it a fixed or mimic joint in the URDF"
                )
