"""The scene as the ``obstacles`` topic changes it."""

import math
import time
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.frames import fixed_frame
from arm_control.geometry.scenes.scene import Box, Cylinder, Obstacle, Scene, Sphere
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import from_quaternion, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import nanoseconds, xyz
from arm_control.runtime.scenes import Edits

TOPIC = "obstacles"


Key = tuple[str, int]
_OWN_WORD = 1.0  # s for which a marker that a node has heard counts over the controller's scene


class Obstacles:
    """Markers, by namespace and id, on top of a scene that stays, and under scripts' edits."""

    def __init__(self, robot: Robot, fixed: Scene) -> None:
        self._robot, self._fixed = robot, fixed
        self.base = self.scene = fixed
        """The obstacles without the edits, and with them."""
        self.edits, self._edition = Edits(), 0
        self._markers: dict[Key, Obstacle] = {}
        self._ends: dict[Key, float] = {}
        self._heard: dict[Key, float] = {}
        self._refused: dict[Key, tuple[str, float]] = {}
        """The markers of refused messages that are not mended yet: why, and until when."""

    @property
    def refusal(self) -> str:
        """Why the arm must rest, if an obstacle was published that is not in the scene."""
        for (ns, number), (why, _) in list(self._refused.items()):
            return (
                f"the arm rests until marker {ns}/{number} is sent again or deleted, as its "
                f"message was refused: {why}"
            )
        return ""

    @property
    def mortal(self) -> bool:
        """Whether any marker has a lifetime."""
        ends = [*self._ends.values(), *(end for _, end in self._refused.values())]
        return any(end < math.inf for end in ends)

    def apply(self, message: MarkerArray) -> bool:
        """Take all of a message, or raise and take none of it. Return whether anything changed.

        What a refused message would have added or moved is not forgotten: see `refusal`.
        """
        solid = [m for m in message.markers if m.type != Marker.TEXT_VIEW_FACING or m.action]
        try:
            return self._apply(solid)
        except ArmControlError as error:
            for marker in solid:
                if marker.action not in (Marker.DELETE, Marker.DELETEALL) and self._lacks(marker):
                    self._refused[marker.ns, marker.id] = str(error), _end_of(marker)
                    self._heard[marker.ns, marker.id] = time.monotonic()
            raise

    def _lacks(self, marker: Marker) -> bool:
        try:
            return not _alike(self._markers.get((marker.ns, marker.id)), self._obstacle(marker))
        except ArmControlError:
            return True

    def _apply(self, given: list[Marker]) -> bool:
        markers, ends, now = dict(self._markers), dict(self._ends), time.monotonic()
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
                    new, old = self._obstacle(marker), markers.get(key)
                markers[key], ends[key] = old if old and _alike(old, new) else new, _end_of(marker)
        touched = self._markers.keys() - markers.keys() | {(m.ns, m.id) for m in given}
        changed = self._keep(markers, self.edits)
        self._heard = {k: t for k, t in self._heard.items() if t > now - _OWN_WORD}
        self._heard |= dict.fromkeys(touched, now)
        self._ends, self._refused = {key: ends[key] for key in markers}, refused
        return changed

    def edit(self, edits: Edits) -> None:
        """Take what scripts have changed, in the controller's node."""
        self._keep(self._markers, edits)
        self._edition = max(time.time_ns(), self._edition + 1)

    def expire(self) -> bool:
        """Drop the markers whose lifetime is over, on the wall clock. Return whether any was."""
        now = time.monotonic()
        self._refused = {key: row for key, row in self._refused.items() if row[1] > now}
        living = {k: v for k, v in self._markers.items() if self._ends[k] > now}
        return self._keep(living, self.edits)

    def shared(self) -> dict[str, Any]:
        """Return the fields of a message for `adopt`. A marker's lifetime is what it has left."""
        now, ends = time.monotonic(), self._ends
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
        """Take the controller's scene, or else merge a copy. Return whether anything changed."""
        now, own = time.monotonic(), self._markers
        try:
            rows = {
                (str(ns), int(k)): (o, float(left or math.inf))
                for ns, k, o, left in fields["markers"]
            }
            refused = {
                (str(ns), int(k)): (str(why), now + float(left or math.inf))
                for ns, k, why, left in fields.get("refused", ())
            }
            edition, edits = int(fields["edition"]), Edits(*fields["edits"])
            if not isinstance(fields["edits"], Edits):
                raise TypeError("its edits are of the wrong kind")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ArmControlError(f"it is not a scene: {error!r}") from None
        kept = {k for k, t in self._heard.items() if merging or t > now - _OWN_WORD}
        refused = {k: row for k, row in refused.items() if k not in self._heard or k not in kept}
        self._refused = refused | {
            k: row for k, row in self._refused.items() if k in kept or merging
        }
        kept |= own.keys() if merging else set()
        rows = {k: row for k, row in rows.items() if k not in kept}
        markers = {k: own[k] if _alike(own.get(k), o) else o for k, (o, _) in rows.items()}
        markers |= {k: own[k] for k in kept & own.keys()}
        newer = edition > self._edition if merging else edition != self._edition
        changed = self._keep(markers, edits if newer else self.edits)
        self._ends = {k: now + rows[k][1] if k in rows else self._ends[k] for k in markers}
        self._edition = edition if newer else self._edition
        return changed

    def _keep(self, markers: dict[Key, Obstacle], edits: Edits) -> bool:
        same, fixed = markers == self._markers, self._fixed
        if same and edits is self.edits:
            return False
        base = self.base if same else Scene([*fixed, *markers.values()], rules=fixed.rules)
        self.scene = edits.applied_to(base)
        self.base, self._markers, self.edits = base, markers, edits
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
        pose = fixed_frame(self._robot, marker.header.frame_id) @ pose
        place, name = (pose[:3, 3], to_quaternion(pose[:3, :3])), f"{marker.ns}/{marker.id}"
        if marker.type not in (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER):
            raise ArmControlError(f"its type is {marker.type}; valid: 1 cube, 2 sphere, 3 cylinder")
        x, y, z = as_array(xyz(marker.scale), "scale", 3)
        if min(x, y, z) <= 0:
            raise ArmControlError("its scale must be positive in x, y and z")
        if marker.type == Marker.CUBE:
            return Box([x, y, z], *place, name)
        if marker.type == Marker.SPHERE:  # A squashed one is taken as the round one that holds it.
            return Sphere(max(x, y, z) / 2, place[0], name)
        return Cylinder(max(x, y) / 2, z, *place, name)


def _end_of(marker: Marker) -> float:
    return time.monotonic() + (max(nanoseconds(marker.lifetime), 0) * 1e-9 or math.inf)


def _alike(old: Obstacle | None, new: Obstacle) -> bool:
    if not (old and isinstance(new, Obstacle) and (old.shape, old.size) == (new.shape, new.size)):
        return False
    return bool(np.abs(old.pose - new.pose).max() < 1e-12)
