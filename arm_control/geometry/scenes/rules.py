"""This module holds a scene's rules for the arm: attachments, padding and allowed contacts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, SupportsIndex

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.robot import HAIR, Robot


class Attached(NamedTuple):
    """An attached object is fixed to a link, and may touch its ``touch_links``."""

    name: str
    link: str
    parts: tuple[Any, ...]
    """The parts are obstacles, each with its pose in its ``frame``, or else in the link."""
    touch_links: frozenset[str]


@dataclass(frozen=True)
class Rules:
    """These are the rules of a MoveIt scene. `check` says whether a robot has the links named."""

    attached: tuple[Attached, ...] = ()
    padding: tuple[tuple[str, float], ...] = ()
    """Each of these links must keep farther from obstacles by this much, in m."""
    listed: frozenset[str] = frozenset()
    """The collision matrix has a row for each of these links and obstacles."""
    allowed: frozenset[frozenset[str]] = frozenset()
    """These pairs of listed names may touch."""
    defaults: tuple[tuple[str, bool], ...] = ()
    """Each default says whether a name may touch what the matrix does not pair it with."""
    joints: tuple[tuple[str, float], ...] = ()
    """The scene gives these joints a position other than zero."""
    sources: dict[tuple[str, str], str] = field(default_factory=dict, compare=False)
    """Each rule's field and name map to the file and line that gave it."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Have a copy of `NO_RULES` be that very object, by which it is known."""
        return "NO_RULES" if self is NO_RULES else super().__reduce_ex__(protocol)

    def may_touch(self, a: str, b: str) -> bool:
        """Say whether the collision matrix lets two links or obstacles touch."""
        if a in self.listed and b in self.listed:
            return frozenset((a, b)) in self.allowed
        given = [free for name, free in self.defaults if name in (a, b)]
        return bool(given) and all(given)

    def frees_any(self, names: Iterable[str]) -> bool:
        """Return whether the collision matrix may let anything touch one of these obstacles."""
        return bool(self.defaults or (self.allowed and not self.listed.isdisjoint(names)))

    def strict(self) -> "Rules":
        """Return only the rules that keep the arm farther from things."""
        if not (self.attached or self.padding):
            return NO_RULES
        return Rules(self.attached, self.padding, sources=self.sources)

    def including(self, other: "Rules") -> "Rules":
        """Return these rules with the attached objects and the padding of others too."""
        attached = tuple(dict.fromkeys(self.attached + other.attached))
        # The greater padding of a link counts.
        padding = tuple(dict(sorted(self.padding + other.padding)).items())
        if (attached, dict(padding)) == (self.attached, dict(self.padding)):
            return self
        sources = self.sources | other.sources
        return replace(self, attached=attached, padding=padding, sources=sources)

    def check(self, robot: Robot) -> None:
        """Raise unless a robot can obey every rule. The matrix may name links that it lacks."""
        for link, _ in self.padding:
            with blaming(self.sources.get(("padding", link), "link_padding")):
                _require_link(robot, link)
        for attached in self.attached:
            with blaming(self.sources.get(("attached", attached.name), attached.name)):
                _require_rigid(robot, attached)
        for joint, position in self.joints:
            with blaming(self.sources.get(("joints", joint), "joint_state")):
                _require_held_at(robot, joint, position)


NO_RULES = Rules()


def _require_link(robot: Robot, link: str) -> None:
    if link not in robot.mounts:
        raise unknown("link", link, robot.mounts)


def _require_rigid(robot: Robot, attached: Attached) -> None:
    """Raise unless an attached object's poses are in frames that are rigid with its link."""
    for link in (attached.link, *(part.frame for part in attached.parts if part.frame)):
        _require_link(robot, link)
        if robot.mounts[link].body != robot.mounts[attached.link].body:
            raise ArmControlError(
                f"its pose is in {link!r}, which {attached.link!r} moves in; give it in the latter"
            )


def _require_held_at(robot: Robot, name: str, position: float) -> None:
    """Raise if the scene moves a joint that is held off the chain, other than the gripper's.

    The arm and its gripper go where they are sent, but another limb's shapes cannot move.
    """
    held = robot.held_joints.get(name, position)
    if abs(held - position) > HAIR:
        child = next(joint.child for joint in robot.description.joints if joint.name == name)
        if all(robot.mounts[child].body != group.mount.body for group in robot.groups.values()):
            raise ArmControlError(
                f"joint {name!r} is at {position:g}, but is off the chain and so taken to be at "
                f"{held:g}; make it a fixed joint of the URDF, at that position"
            )
