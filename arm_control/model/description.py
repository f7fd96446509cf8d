"""This module holds what a URDF describes: a tree of links and joints."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, transform

# Three turns, or the speed of the quickest wrists, are under the first. Past the second, a number
# stands for no limit at all.
_DEGREES = (20.0, 720.0)
MOVABLE = ("revolute", "continuous", "prismatic")
MAX_JOINTS = 64
_TOOL_NAMES = (
    "grasptarget",
    "tool0",
    "tcp",
    "tool",
    "ee_gripper",
    "end_effector",
    "eef?",
    "flange",
)
"""Makers give the tool's frame these names, listed from the most exact to the least."""
_INERTIAL_SENSOR = re.compile(r"accelerometer|(\b|_)imu(\b|_)", re.IGNORECASE)
"""A link with such a name is the frame of a sensor inside the arm, and never its tip."""
NO_INERTIAS_MESSAGE = (
    "the URDF lacks inertias, and a real arm is not driven on a guess; give calibration:=FILE, "
    "from arm_control calibrate --from LOG"
)

Tips: TypeAlias = str | Sequence[str] | Mapping[str, str] | None
"""A tip link, several of them, a mapping from each group's name to its tip, or the default."""


def several_tips_error(links: Sequence[str]) -> ArmControlError:
    """Return the error for a use of a robot that needs it to have only one of the tip ``links``."""
    choices = " or ".join(f"tip={link!r}" for link in links)
    return ArmControlError(
        "a robot with several tips has a model, solve_ik and plan_path, but only one arm can be "
        f"driven, calibrated or given a line or a reach: load it with {choices}, and the other "
        "joints are held"
    )


@dataclass(frozen=True)
class Visual:
    """A visual is a box, cylinder, capsule, sphere or mesh of a link, drawn or for collisions."""

    origin: Array
    """The origin is the shape's (4, 4) pose in its link's frame."""
    shape: str
    size: Mapping[str, tuple[float, ...]]
    """The size holds the shape's URDF attributes, such as ``radius`` or ``scale``."""
    mesh: Path | None
    colour: tuple[float, ...] | None


@dataclass(frozen=True)
class Link:
    """A link is a rigid part of the robot.

    Its ``centre`` of mass, in m, and its ``inertia`` about that centre, in kg·m², are in its own
    frame.
    """

    name: str
    mass: float
    centre: Array
    inertia: Array
    visuals: tuple[Visual, ...]
    collisions: tuple[Visual, ...] = ()
    lost_collisions: bool = False
    """This flag is set if one of the link's collision meshes was not found."""


@dataclass(frozen=True)
class Joint:
    """A joint connects a parent link to a child. Units are SI, and absent limits are infinite."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    """The origin is the child's (4, 4) pose in the parent's frame, with the joint at zero."""
    axis: Array
    """The axis is a unit vector in the child's frame, or zero if the joint does not move."""
    lower: float = -np.inf
    upper: float = np.inf
    effort: float = np.inf
    speed: float = np.inf
    damping: float = 0.0
    friction: float = 0.0
    mimics: str | None = None
    """The joint follows the named joint, at ``multiplier`` times its position plus ``offset``."""
    multiplier: float = 1.0
    offset: float = 0.0
    soft_limits: tuple[float, float] | None = None
    """The soft limits are those of the ``<safety_controller>``, narrowed to the hard ones."""
    acceleration: float = np.inf
    jerk: float = np.inf

    def within(self, lower: float, upper: float) -> "Joint":
        """Return the joint with its position limits narrowed to a range, in rad or m.

        A continuous joint that gains a limit becomes revolute.

        Raises:
            ArmControlError: The range and the joint's own limits leave no room to move.
        """
        low, high = max(lower, self.lower), min(upper, self.upper)
        if self.kind not in MOVABLE or (low, high) == (self.lower, self.upper):
            return self
        if low >= high:
            raise ArmControlError(
                f"positions from {lower:g} to {upper:g} leave {self.name!r} no room to move; "
                f"they must rise, and overlap its other limits, {self.lower:g} to {self.upper:g}"
            )
        return replace(
            self, kind=self.kind.replace("continuous", "revolute"), lower=low, upper=high
        )

    def seems_in_degrees(self, limit: float) -> bool:
        """Return whether a limit of position or speed is too large for rad, but not for degrees."""
        return self.kind in ("revolute", "continuous") and _DEGREES[0] < abs(limit) <= _DEGREES[1]

    def capped(self, **most: float) -> "Joint":
        """Return the joint with ``effort``, ``speed``, ``acceleration`` or ``jerk`` capped."""
        least: dict[str, Any] = {name: min(x, getattr(self, name)) for name, x in most.items()}
        return replace(self, **least)

    @property
    def held_position(self) -> float:
        """A joint off the chain is held at this position: zero, or the limit nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    def held_transform(self, position: float | None = None) -> Array:
        """Return the child's (4, 4) pose in the parent, at ``position`` or else the held one."""
        motion = self.axis * (self.held_position if position is None else position)
        if self.kind == "prismatic":
            return self.origin @ transform(translation=motion)
        return self.origin @ transform(from_rotation_vector(motion))


@dataclass(frozen=True)
class Description:
    """A description is a checked tree of links. ``joints`` lists parents before children."""

    name: str
    root: str
    links: dict[str, Link]
    joints: tuple[Joint, ...]
    urdf: str
    """This text is a clean URDF for RViz, which urdfdom accepts, with absolute mesh URIs."""
    missing_meshes: tuple[str, ...]
    arguments: frozenset[str] = frozenset()
    """The robot's files take xacro arguments of these names."""
    speed_scale: float = 1.0
    """Smooth motions use this share of each joint's speed limit, as a limits file may ask."""
    acceleration_scale: float = 1.0
    """Smooth motions use this share of each joint's acceleration limit."""
    guessed: tuple[str, ...] = ()
    """The inertias of these links are estimates."""
    doubts: tuple[str, ...] = ()
    """Each of these messages is about a seeming limit in the files that has no effect."""

    def with_soft_limits(self) -> "Description":
        """Return a copy in which each joint's position limits are narrowed to its soft ones."""
        joints = (j.within(*j.soft_limits) if j.soft_limits else j for j in self.joints)
        return replace(self, joints=tuple(joints))

    def with_masses_scaled(self, share: float) -> "Description":
        """Return a copy in which each link's mass and inertia are multiplied by ``share``."""
        links = {
            name: replace(link, mass=share * link.mass, inertia=share * link.inertia)
            for name, link in self.links.items()
        }
        return replace(self, links=links)

    def leaves(self) -> list[str]:
        """Return the names of the links that have no child."""
        parents = {joint.parent for joint in self.joints}
        return [name for name in self.links if name not in parents]

    def choose_tips(self, tips: Tips) -> dict[str, str]:
        """Return each group's tip link, by the group's name.

        Several links may be given as a sequence, or as text with commas between them. A group that
        is given no name has that of its tip.

        Raises:
            ArmControlError: A tip is malformed, unknown or given twice, or would be a guess.
        """
        if isinstance(tips, str) and "," in tips and tips not in self.links:
            tips = [link.strip() for link in tips.split(",")]
        if tips is None or isinstance(tips, str):
            link = self._tip_link(tips)
            return {link: link}
        given = tips.values() if isinstance(tips, Mapping) else tips
        words = [*tips, *given] if isinstance(tips, Mapping | Sequence) else []
        if not words or not all(isinstance(word, str) and word for word in words):
            raise ArmControlError(
                "tip must be a link's name, or a mapping from each group's name to its tip link, "
                f"such as {{'left': 'left_gripper', 'right': 'right_gripper'}}; got {tips!r}"
            )
        links = [self._tip_link(link) for link in given]
        for link in links:
            if links.count(link) > 1:
                raise ArmControlError(f"link {link!r} is the tip of two groups; give each its own")
        return dict(zip(tips if isinstance(tips, Mapping) else links, links, strict=True))

    def choose_tip(self, tip: Tips) -> str:
        """Return the one tip link that `choose_tips` gives, and refuse several."""
        links = list(self.choose_tips(tip).values())
        if len(links) > 1:
            raise several_tips_error(links)
        return links[0]

    def _tip_link(self, tip: str | None) -> str:
        """Return the link that ``tip`` names, or choose the tip if no name is given.

        A name may differ in case. The choice is ``tool0``, the only leaf that moves, a link with a
        tool's usual name, or the hand that has all the fingers.

        Raises:
            ArmControlError: No link has that name, or the choice would be a guess.
        """
        if tip:
            alike = [name for name in self.links if name.lower() == tip.lower()]
            if tip not in self.links and len(alike) != 1:
                raise unknown("tip link", tip, self.links)
            return tip if tip in self.links else alike[0]
        if "tool0" in self.links:
            return "tool0"
        leaves = [leaf for leaf in self.leaves() if self._movers(leaf)] or self.leaves()[:1]
        leaves = [leaf for leaf in leaves if not _INERTIAL_SENSOR.search(leaf)] or leaves
        if len(leaves) == 1:
            return leaves[0]
        if chosen := self._named_tool() or self._hand(self._outer_leaves()):
            return chosen
        forks = self._forks()
        raise ArmControlError(
            f"cannot tell which link is the tip; give tip:= one of {', '.join(leaves)}, "
            f"or any link before them{', such as ' if forks else ''}{' or '.join(forks)}"
        )

    def tip_candidates(self) -> list[str]:
        """Return the links that have no child, and then those at which the arm branches."""
        return [*self.leaves(), *self._forks()]

    def last_joint(self) -> Joint | None:
        """Return the joint that ends the arm, or None if several do, or the file names its tool."""
        if "tool0" in self.links or self._named_tool():
            return None
        ends = {name for leaf in self._outer_leaves() for name in self._movers(leaf)[-1:]}
        return next((joint for joint in self.joints if {joint.name} == ends), None)

    def _forks(self) -> list[str]:
        """Return the links that move and have several children, as a palm does."""
        children = Counter(joint.parent for joint in self.joints)
        return [link for link, count in children.items() if count > 1 and self._movers(link)]

    def _outer_leaves(self) -> list[str]:
        """Return the leaves, except those fixed beside a further joint, as a camera may be."""
        movers = {leaf: tuple(self._movers(leaf)) for leaf in self.leaves()}
        inner = {path[:k] for path in set(movers.values()) for k in range(len(path))}
        return [leaf for leaf, path in movers.items() if path not in inner]

    def _movers(self, link: str) -> list[str]:
        """Return the names of the joints between the root and a link that are not fixed."""
        return [joint.name for joint in self.path_to(link) if joint.kind != "fixed"]

    def _named_tool(self) -> str | None:
        """Return the one link with the best of the usual names. Two arms have two, and so none."""
        for name in _TOOL_NAMES:
            pattern = re.compile(rf"(.*[_/])?(link_)?{name}(_link|_frame)*", re.IGNORECASE)
            if found := [link for link in self.links if pattern.fullmatch(link)]:
                return found[0] if len(found) == 1 and self._movers(found[0]) else None
        return None

    def _hand(self, leaves: list[str]) -> str | None:
        """Return the link where the tree forks, if each branch is a finger: short, and jointed."""
        paths = ([joint.child for joint in self.path_to(leaf)] for leaf in leaves)
        trunk = [links[0] for links in zip(*paths, strict=False) if len(set(links)) == 1]
        arm = len(self._movers(trunk[-1])) if trunk else 0
        fingers = all(0 < len(self._movers(leaf)) - arm < arm for leaf in leaves)
        return trunk[-1] if fingers else None

    def chain(self, *tips: str) -> list[Joint]:
        """Return the movable joints from the root to each tip link in turn, shared ones once.

        Raises:
            ArmControlError: A tip has no joints, or there are too many, or one is a floating or
                planar joint or has a broken mimic tag.
        """
        found = dict[str, Joint]()
        for tip in tips:
            path = [joint for joint in self.path_to(tip) if joint.kind != "fixed"]
            for joint in path:
                if joint.kind not in MOVABLE:
                    raise ArmControlError(
                        f"joint {joint.name!r} on the chain to {tip!r} is a {joint.kind} joint; "
                        "make it fixed or choose a tip before it"
                    )
            if not path:
                raise ArmControlError(
                    f"no movable joint between root {self.root!r} and tip {tip!r}"
                )
            found |= {joint.name: joint for joint in path}
        joints = list(found.values())
        if len(joints) > MAX_JOINTS:
            raise ArmControlError(f"{len(joints)} joints on the chain; the limit is {MAX_JOINTS}")
        for joint in joints:
            self.leader(joint)
        return joints

    def leader(self, joint: Joint) -> tuple[Joint, float, float]:
        """Follow a joint's mimic tags to the joint that drives it, which may be itself.

        Returns:
            The leader, a multiplier and an offset: ``position = multiplier * leader + offset``.

        Raises:
            ArmControlError: A mimic tag names no movable joint, or the tags form a loop.
        """
        multiplier = 1.0
        offset = 0.0
        seen = [joint.name]
        while joint.mimics:
            leader = next((j for j in self.joints if j.name == joint.mimics), None)
            if leader is None or leader.kind not in MOVABLE:
                raise ArmControlError(
                    f"mimic joint {joint.name!r} follows {joint.mimics!r}, "
                    "which is not a movable joint of this robot"
                )
            if leader.name in seen:
                raise ArmControlError(f"mimic joints {', '.join(seen)} follow each other in a loop")
            offset = multiplier * joint.offset + offset
            multiplier = multiplier * joint.multiplier
            joint = leader
            seen = [*seen, leader.name]
        return joint, multiplier, offset

    def path_to(self, link: str) -> list[Joint]:
        """Return all the joints from the root to a link, fixed ones included."""
        by_child = {joint.child: joint for joint in self.joints}
        path = []
        while link in by_child:
            path.append(by_child[link])
            link = by_child[link].parent
        return path[::-1]


def order_tree(links: dict[str, Link], joints: list[Joint]) -> tuple[str, tuple[Joint, ...]]:
    """Return the root link's name, and the joints with parents before children.

    Raises:
        ArmControlError: A joint names a missing link, several links have no parent, or the joints
            form a loop.
    """
    above: dict[str, Joint] = {}
    below = defaultdict(list)
    for joint in joints:
        for role, link in (("parent", joint.parent), ("child", joint.child)):
            if link not in links:
                raise ArmControlError(f"joint {joint.name!r}: its {role} link {link!r} is missing")
        if above.setdefault(joint.child, joint) is not joint:
            raise ArmControlError(
                f"joints {above[joint.child].name!r} and {joint.name!r} close a loop at link "
                f"{joint.child!r}; a URDF must be a tree"
            )
        below[joint.parent].append(joint)

    roots = [name for name in links if name not in above]
    if len(roots) > 1:
        raise ArmControlError(
            f"links {', '.join(map(repr, roots[:10]))} have no parent; only the root may lack one"
        )
    ordered = [joint for root in roots for joint in below[root]]
    for joint in ordered:
        ordered.extend(below[joint.child])
    if len(ordered) < len(joints):
        reached = {joint.name for joint in ordered}
        loop = [repr(joint.name) for joint in joints if joint.name not in reached]
        raise ArmControlError(f"a loop among joints {', '.join(loop[:10])}; a URDF must be a tree")
    return roots[0], tuple(ordered)
