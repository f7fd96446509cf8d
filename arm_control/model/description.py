"""What a URDF says: a tree of links and joints."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, transform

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
"""What makers call the frame of the tool, from the most exact name to the least."""
UNWEIGHED = (
    "the URDF lacks inertias, and a real arm is not driven on a guess; give calibration:=FILE, "
    "from arm_control calibrate --from LOG"
)


@dataclass(frozen=True)
class Visual:
    """A box, cylinder, capsule, sphere or mesh. ``size`` holds the URDF's attributes for it."""

    origin: Array
    shape: str
    size: Mapping[str, tuple[float, ...]]
    mesh: Path | None
    colour: tuple[float, ...] | None


@dataclass(frozen=True)
class Link:
    """A link. ``centre`` and ``inertia`` (about the centre) are in the link's own axes."""

    name: str
    mass: float
    centre: Array
    inertia: Array
    visuals: tuple[Visual, ...]
    collisions: tuple[Visual, ...] = ()
    lost_collisions: bool = False
    """Whether it has a collision mesh that was not found."""


@dataclass(frozen=True)
class Joint:
    """A joint. Limits that are not given are infinite."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float = -np.inf
    upper: float = np.inf
    effort: float = np.inf
    speed: float = np.inf
    damping: float = 0.0
    friction: float = 0.0
    mimics: str | None = None
    """The joint that this one follows, at ``multiplier`` times its position plus ``offset``."""
    multiplier: float = 1.0
    offset: float = 0.0
    soft_limits: tuple[float, float] | None = None
    """Those of its ``<safety_controller>``, within the hard ones."""
    acceleration: float = np.inf
    jerk: float = np.inf

    def within(self, lower: float, upper: float) -> "Joint":
        """Return the joint kept to these positions too, rad or m. It raises if none is left."""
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

    def capped(self, **most: float) -> "Joint":
        """Return the joint kept to this ``effort``, ``speed``, ``acceleration`` or ``jerk`` too."""
        least: dict[str, Any] = {name: min(x, getattr(self, name)) for name, x in most.items()}
        return replace(self, **least)

    @property
    def held_position(self) -> float:
        """Where the joint stays if it is off the chain: zero, or the nearest limit."""
        return min(max(0.0, self.lower), self.upper)

    def held_transform(self, position: float | None = None) -> Array:
        """The child's pose in the parent, at a position or else the held one."""
        motion = self.axis * (self.held_position if position is None else position)
        if self.kind == "prismatic":
            return self.origin @ transform(translation=motion)
        return self.origin @ transform(from_rotation_vector(motion))


@dataclass(frozen=True)
class Description:
    """A checked tree. ``joints`` lists parents before children."""

    name: str
    root: str
    links: dict[str, Link]
    joints: tuple[Joint, ...]
    urdf: str
    """The URDF as one clean text that urdfdom accepts, with absolute mesh URIs, for RViz."""
    missing_meshes: tuple[str, ...]
    arguments: frozenset[str] = frozenset()
    """The names of the xacro arguments that its files take."""
    speed_scale: float = 1.0
    """The share of each joint's speed limit that smooth motions use, from a limits file."""
    acceleration_scale: float = 1.0
    """The same for the limits of acceleration."""
    guessed: tuple[str, ...] = ()
    """The links whose inertia is an estimate."""

    def with_soft_limits(self) -> "Description":
        """The same, with each joint's position limits narrowed to its soft ones."""
        joints = (j.within(*j.soft_limits) if j.soft_limits else j for j in self.joints)
        return replace(self, joints=tuple(joints))

    def with_masses_scaled(self, share: float) -> "Description":
        """Return the same, with each link's mass and inertia multiplied by ``share``."""
        links = {
            name: replace(link, mass=share * link.mass, inertia=share * link.inertia)
            for name, link in self.links.items()
        }
        return replace(self, links=links)

    def leaves(self) -> list[str]:
        """The links with no child."""
        parents = {joint.parent for joint in self.joints}
        return [name for name in self.links if name not in parents]

    def choose_tip(self, tip: str | None) -> str:
        """Return the link that ``tip`` names. With none, choose one, or raise if that is a guess.

        The choice is ``tool0``, the only leaf that moves, a link with a tool's usual name, or the
        hand that has all the fingers.
        """
        if tip:
            alike = [name for name in self.links if name.lower() == tip.lower()]
            if tip not in self.links and len(alike) != 1:
                raise unknown("tip link", tip, self.links)
            return tip if tip in self.links else alike[0]
        if "tool0" in self.links:
            return "tool0"
        leaves = [leaf for leaf in self.leaves() if self._movers(leaf)] or self.leaves()[:1]
        if len(leaves) == 1:
            return leaves[0]
        if chosen := self._named_tool() or self._hand(leaves):
            return chosen
        raise ArmControlError(
            f"cannot tell which link is the tip; give tip:= one of {', '.join(leaves)}, "
            "or any link before them"
        )

    def _movers(self, link: str) -> list[str]:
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

    def chain(self, tip: str) -> list[Joint]:
        """The movable joints from root to tip, which must all be of a kind we can drive."""
        joints = [joint for joint in self.path_to(tip) if joint.kind != "fixed"]
        for joint in joints:
            if joint.kind not in MOVABLE:
                raise ArmControlError(
                    f"joint {joint.name!r} on the chain to {tip!r} is a {joint.kind} joint; "
                    "make it fixed or choose a tip before it"
                )
        if not joints:
            raise ArmControlError(f"no movable joint between root {self.root!r} and tip {tip!r}")
        if len(joints) > MAX_JOINTS:
            raise ArmControlError(f"{len(joints)} joints on the chain; the limit is {MAX_JOINTS}")
        for joint in joints:
            self.leader(joint)
        return joints

    def leader(self, joint: Joint) -> tuple[Joint, float, float]:
        """The joint that drives this one, maybe itself, and the multiplier and offset from it."""
        multiplier, offset, seen = 1.0, 0.0, [joint.name]
        while joint.mimics:
            leader = next((j for j in self.joints if j.name == joint.mimics), None)
            if leader is None or leader.kind not in MOVABLE:
                raise ArmControlError(
                    f"mimic joint {joint.name!r} follows {joint.mimics!r}, "
                    "which is not a movable joint of this robot"
                )
            if leader.name in seen:
                raise ArmControlError(f"mimic joints {', '.join(seen)} follow each other in a loop")
            multiplier, offset = multiplier * joint.multiplier, multiplier * joint.offset + offset
            joint, seen = leader, [*seen, leader.name]
        return joint, multiplier, offset

    def path_to(self, link: str) -> list[Joint]:
        """The joints from the root to a link."""
        by_child = {joint.child: joint for joint in self.joints}
        path = []
        while link in by_child:
            path.append(by_child[link])
            link = by_child[link].parent
        return path[::-1]


def order_tree(links: dict[str, Link], joints: list[Joint]) -> tuple[str, tuple[Joint, ...]]:
    """Return the root and the joints, parents first, or say why they form no tree."""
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
