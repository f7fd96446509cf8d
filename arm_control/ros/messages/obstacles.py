"""The scene as the ``obstacles`` topic changes it."""

import math
import time
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.scene import WORLD_FRAMES, Box, Cylinder, Obstacle, Scene, Sphere
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import from_quaternion, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import nanoseconds, xyz
from arm_control.ros.messages.targets import frame_of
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

    @property
    def mortal(self) -> bool:
        """Whether any marker has a lifetime."""
        return any(self._ends[key] < math.inf for key in self._markers)

    def apply(self, message: MarkerArray) -> bool:
        """Take all of a message, or raise and take none of it. Return whether anything changed."""
        markers, ends, now = dict(self._markers), dict(self._ends), time.monotonic()
        for marker in message.markers:
            key = marker.ns, marker.id
            if marker.action == Marker.DELETEALL:
                markers = {k: v for k, v in markers.items() if marker.ns not in ("", k[0])}
            elif marker.action == Marker.DELETE:
                markers.pop(key, None)
            else:
                with blaming(f"marker {marker.ns}/{marker.id}"):
                    new, old = self._obstacle(marker), markers.get(key)
                markers[key] = old if old and _alike(old, new) else new
                ends[key] = now + (max(nanoseconds(marker.lifetime), 0) * 1e-9 or math.inf)
        touched = self._markers.keys() - markers.keys() | {(m.ns, m.id) for m in message.markers}
        changed = self._keep(markers, self.edits)
        self._heard = {k: t for k, t in self._heard.items() if t > now - _OWN_WORD}
        self._heard |= dict.fromkeys(touched, now)
        self._ends = {key: ends[key] for key in markers}
        return changed

    def edit(self, edits: Edits) -> None:
        """Take what scripts have changed, in the controller's node."""
        self._keep(self._markers, edits)
        self._edition = max(time.time_ns(), self._edition + 1)

    def expire(self) -> bool:
        """Drop the markers whose lifetime is over, on the wall clock. Return whether any was."""
        now = time.monotonic()
        living = {k: v for k, v in self._markers.items() if self._ends[k] > now}
        return self._keep(living, self.edits)

    def shared(self) -> dict[str, Any]:
        """Return the fields of a message for `adopt`. A marker's lifetime is what it has left."""
        now, ends = time.monotonic(), self._ends
        markers = [
            [*key, obstacle, None if math.isinf(ends[key]) else ends[key] - now]
            for key, obstacle in self._markers.items()
        ]
        return {"markers": markers, "edits": self.edits, "edition": self._edition}

    def adopt(self, fields: dict[str, Any], merging: bool) -> bool:
        """Take the controller's scene, or else merge a copy. Return whether anything changed."""
        now, own = time.monotonic(), self._markers
        try:
            rows = {
                (str(ns), int(k)): (o, float(left or math.inf))
                for ns, k, o, left in fields["markers"]
            }
            edition, edits = int(fields["edition"]), Edits(*fields["edits"])
            if not isinstance(fields["edits"], Edits):
                raise TypeError("its edits are of the wrong kind")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ArmControlError(f"it is not a scene: {error!r}") from None
        kept = {k for k, t in self._heard.items() if merging or t > now - _OWN_WORD}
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
        same = markers == self._markers
        if same and edits is self.edits:
            return False
        base = self.base if same else Scene([*self._fixed, *markers.values()])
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
        named = marker.header.frame_id.removeprefix("/")
        outside = named in (*WORLD_FRAMES, "base", "base_link") and named not in self._robot.mounts
        frame = None if outside else frame_of(marker, self._robot, None)
        pose = pose if frame is None else frame @ pose
        place, name = (pose[:3, 3], to_quaternion(pose[:3, :3])), f"{marker.ns}/{marker.id}"
        x, y, z = as_array(xyz(marker.scale), "scale", 3)
        if min(x, y, z) <= 0:
            raise ArmControlError("its scale must be positive in x, y and z")
        if marker.type == Marker.CUBE:
            return Box([x, y, z], *place, name)
        if marker.type == Marker.SPHERE:  # A squashed one is taken as the round one that holds it.
            return Sphere(max(x, y, z) / 2, place[0], name)
        if marker.type == Marker.CYLINDER:
            return Cylinder(max(x, y) / 2, z, *place, name)
        raise ArmControlError(f"its type is {marker.type}; valid: 1 cube, 2 sphere, 3 cylinder")


def _alike(old: Obstacle | None, new: Obstacle) -> bool:
    if not (old and isinstance(new, Obstacle) and (old.shape, old.size) == (new.shape, new.size)):
        return False
    return bool(np.abs(old.pose - new.pose).max() < 1e-12)
