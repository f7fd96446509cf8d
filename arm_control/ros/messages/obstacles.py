"""This module keeps the scene as the ``obstacles`` topic changes it."""

import math
import time
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.frames import Lookup, fixed_frame
from arm_control.geometry.scenes.obstacles import Box, Cylinder, Obstacle, Sphere
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import from_quaternion, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import nanoseconds, xyz
from arm_control.runtime.scenes import Edits

TOPIC = "obstacles"


Key = tuple[str, int]
# A marker that a node has heard itself overrides the controller's scene for this long, in s.
_LOCAL_PRIORITY_TIME = 1.0


class Obstacles:
    """One node's scene: fixed obstacles, then markers by namespace and id, then scripts' edits.

    Args:
        robot: The arm, whose fixed links the markers may use as frames.
        fixed: The obstacles that are always there.
        tf: The source of frames that the robot lacks, if there is one.

    Attributes:
        base: The fixed obstacles and the markers.
        scene: The base with the edits applied.
        edits: What scripts have added, removed and grasped, and the tool.
    """

    def __init__(self, robot: Robot, fixed: Scene, tf: Lookup | None = None) -> None:
        self._robot = robot
        self._tf = tf
        self._fixed = fixed
        self._fixed_refusal = ""
        self.base = fixed
        self.scene = fixed
        self.edits = Edits(tool=tool_of(robot))
        self._edition = 0
        self._markers: dict[Key, Obstacle] = {}
        self._expiry_times: dict[Key, float] = {}
        self._heard: dict[Key, float] = {}
        self._refused: dict[Key, tuple[str, float]] = {}
        """The reason and the expiry time of each refused marker that is not mended yet."""

    @property
    def refusal(self) -> str:
        """The reason why the arm must rest if a published obstacle was refused, or else ""."""
        for (ns, number), (why, _) in list(self._refused.items()):
            return (
                f"the arm rests until marker {ns}/{number} is sent again or deleted, as its "
                f"message was refused: {why}"
            )
        return self._fixed_refusal

    @property
    def has_lifetimes(self) -> bool:
        """Whether any marker has a lifetime."""
        ends = [*self._expiry_times.values(), *(end for _, end in self._refused.values())]
        return any(end < math.inf for end in ends)

    def apply(self, message: MarkerArray) -> bool:
        """Apply all the markers of a message, or none of them. Text markers are ignored.

        Returns:
            Whether the scene has changed.

        Raises:
            ArmControlError: A marker is not valid. What the message would have added or moved is
                not forgotten: see `refusal`.
        """
        solid = [m for m in message.markers if m.type != Marker.TEXT_VIEW_FACING or m.action]
        try:
            return self._apply(solid)
        except ArmControlError as error:
            for marker in solid:
                if marker.action not in (Marker.DELETE, Marker.DELETEALL) and self._lacks(marker):
                    self._refused[marker.ns, marker.id] = str(error), _expiry_of(marker)
                    self._heard[marker.ns, marker.id] = time.monotonic()
            raise

    def _lacks(self, marker: Marker) -> bool:
        """Return whether the scene lacks the obstacle that a marker describes."""
        try:
            return not _same_geometry(
                self._markers.get((marker.ns, marker.id)), self._obstacle(marker)
            )
        except ArmControlError:
            return True

    def _apply(self, given: list[Marker]) -> bool:
        markers = dict(self._markers)
        ends = dict(self._expiry_times)
        now = time.monotonic()
        refused = dict(self._refused)
        for marker in given:
            key = marker.ns, marker.id
            refused.pop(key, None)
            if marker.action == Marker.DELETEALL:
                markers = {k: v for k, v in markers.items() if marker.ns not in ("", k[0])}
                refused = {k: v for k, v in refused.items() if marker.ns not in ("", k[0])}
            elif marker.action == Marker.DELETE:
                markers.pop(key, None)
            else:
                with blaming(f"marker {marker.ns}/{marker.id}"):
                    new = self._obstacle(marker)
                old = markers.get(key)
                if old and new.is_like(old):  # Whoever draws or simulates it need only move it.
                    new.identity = old.identity
                markers[key] = old if old and _same_geometry(old, new) else new
                ends[key] = _expiry_of(marker)
        touched = self._markers.keys() - markers.keys() | {(m.ns, m.id) for m in given}
        changed = self._commit(markers, self.edits)
        self._heard = {k: t for k, t in self._heard.items() if t > now - _LOCAL_PRIORITY_TIME}
        self._heard |= dict.fromkeys(touched, now)
        self._expiry_times = {key: ends[key] for key in markers}
        self._refused = refused
        return changed

    def edit(self, edits: Edits) -> None:
        """Apply what scripts have changed, as a new edition. Only the controller's node does so."""
        self._commit(self._markers, edits)
        self._edition = max(time.time_ns(), self._edition + 1)

    def replace_fixed(self, fixed: Scene | None, refusal: str = "") -> bool:
        """Replace the fixed obstacles and their rules. Return whether the scene has changed.

        Args:
            fixed: The new obstacles, or None to keep the old.
            refusal: The reason why the arm must rest until the next call, if it must.
        """
        self._fixed_refusal = refusal
        if fixed is not None:
            base = Scene([*fixed, *self._markers.values()], rules=fixed.rules)
            self.scene = self.edits.applied_to(base)
            self.base = base
            self._fixed = fixed
        return fixed is not None

    def expire(self) -> bool:
        """Drop the markers whose lifetime is over, on the wall clock. Return whether any was."""
        now = time.monotonic()
        self._refused = {key: row for key, row in self._refused.items() if row[1] > now}
        living = {k: v for k, v in self._markers.items() if self._expiry_times[k] > now}
        return self._commit(living, self.edits)

    def shared(self) -> dict[str, Any]:
        """Return the fields of a message for `adopt`. A marker's lifetime is what it has left."""
        now = time.monotonic()
        ends = self._expiry_times
        markers = [
            [*key, obstacle, None if math.isinf(ends[key]) else ends[key] - now]
            for key, obstacle in self._markers.items()
        ]
        refused = [
            [*key, why, None if math.isinf(end) else end - now]
            for key, (why, end) in self._refused.items()
        ]
        edits = {"edits": self.edits, "edition": self._edition}
        return {"markers": markers, "refused": refused, **edits}

    def adopt(self, fields: dict[str, Any], merging: bool) -> bool:
        """Take over the scene that another node has shared.

        Args:
            fields: The fields that the other node's `shared` returned.
            merging: Whether the fields are a copy to merge into the controller's own scene. If not,
                they are the controller's scene, which replaces this one.

        Returns:
            Whether the scene has changed.

        Raises:
            ArmControlError: The fields do not describe a scene.
        """
        now = time.monotonic()
        own = self._markers
        try:
            rows = {
                (str(ns), int(k)): (o, float(left or math.inf))
                for ns, k, o, left in fields["markers"]
            }
            refused = {
                (str(ns), int(k)): (str(why), now + float(left or math.inf))
                for ns, k, why, left in fields.get("refused", ())
            }
            edition = int(fields["edition"])
            edits = Edits(*fields["edits"])
            if not isinstance(fields["edits"], Edits):
                raise TypeError("its edits are of the wrong kind")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ArmControlError(f"it is not a scene: {error!r}") from None
        kept = {k for k, t in self._heard.items() if merging or t > now - _LOCAL_PRIORITY_TIME}
        refused = {k: row for k, row in refused.items() if k not in self._heard or k not in kept}
        self._refused = refused | {
            k: row for k, row in self._refused.items() if k in kept or merging
        }
        if merging:
            kept |= own.keys()
        rows = {k: row for k, row in rows.items() if k not in kept}
        markers = {k: own[k] if _same_geometry(own.get(k), o) else o for k, (o, _) in rows.items()}
        markers |= {k: own[k] for k in kept & own.keys()}
        differs = edition != self._edition or edits.tool != self.edits.tool
        newer = edition > self._edition if merging else differs
        changed = self._commit(markers, edits if newer else self.edits)
        self._expiry_times = {
            k: now + rows[k][1] if k in rows else self._expiry_times[k] for k in markers
        }
        if newer:
            self._edition = edition
        return changed

    def _commit(self, markers: dict[Key, Obstacle], edits: Edits) -> bool:
        """Rebuild the scene from markers and edits. Return whether either has changed."""
        same = markers == self._markers
        fixed = self._fixed
        if same and edits is self.edits:
            return False
        base = self.base if same else Scene([*fixed, *markers.values()], rules=fixed.rules)
        self.scene = edits.applied_to(base)
        self.base = base
        self._markers = markers
        self.edits = edits
        return True

    def _obstacle(self, marker: Marker) -> Obstacle:
        if marker.action != Marker.ADD:
            raise ArmControlError(
                f"its action is {marker.action}; valid: 0 add, 2 delete, 3 delete all"
            )
        turn = as_array(
            [*xyz(marker.pose.orientation), marker.pose.orientation.w], "orientation", 4
        )
        pose = transform(
            from_quaternion(turn / (np.linalg.norm(turn) or 1)), xyz(marker.pose.position)
        )
        pose = fixed_frame(self._robot, marker.header.frame_id, self._tf) @ pose
        place = pose[:3, 3], to_quaternion(pose[:3, :3])
        name = f"{marker.ns}/{marker.id}"
        if marker.type not in (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER):
            raise ArmControlError(f"its type is {marker.type}; valid: 1 cube, 2 sphere, 3 cylinder")
        x, y, z = as_array(xyz(marker.scale), "scale", 3)
        if min(x, y, z) <= 0:
            raise ArmControlError("its scale must be positive in x, y and z")
        if marker.type == Marker.CUBE:
            return Box([x, y, z], *place, name)
        if marker.type == Marker.SPHERE:  # An ellipsoid is taken as the sphere that holds it.
            return Sphere(max(x, y, z) / 2, place[0], name)
        return Cylinder(max(x, y) / 2, z, *place, name)


def _expiry_of(marker: Marker) -> float:
    return time.monotonic() + (max(nanoseconds(marker.lifetime), 0) * 1e-9 or math.inf)


def _same_geometry(old: Obstacle | None, new: Obstacle) -> bool:
    if not (old and isinstance(new, Obstacle) and (old.shape, old.size) == (new.shape, new.size)):
        return False
    return bool(np.abs(old.pose - new.pose).max() < 1e-12)
