"""The scene as the ``obstacles`` topic changes it."""

import math
import time

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.scene import WORLD_FRAMES, Box, Cylinder, Obstacle, Scene, Sphere
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import from_quaternion, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import nanoseconds, xyz
from arm_control.ros.messages.targets import frame_of
from arm_control.runtime.records import Edits

TOPIC = "obstacles"


class Obstacles:
    """Markers, by namespace and id, on top of a scene that stays, and under a job's edits."""

    def __init__(self, robot: Robot, fixed: Scene) -> None:
        self._robot, self._fixed, self.scene = robot, fixed, fixed
        self._markers: dict[tuple[str, int], Obstacle] = {}
        self._edits = Edits()
        self._ends: dict[tuple[str, int], float] = {}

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
                same = (
                    old
                    and (old.shape, old.size) == (new.shape, new.size)
                    and np.array_equal(old.pose, new.pose)
                )
                markers[key] = old if old and same else new
                ends[key] = now + (max(nanoseconds(marker.lifetime), 0) * 1e-9 or math.inf)
        changed = self._keep(markers)
        self._ends = {key: ends[key] for key in markers}
        return changed

    def edit(self, edits: Edits) -> bool:
        """Take what jobs have changed, or raise. Return whether that is anything new."""
        if not any(edits) and not any(self._edits):
            return False
        self.scene = edits.applied_to(Scene([*self._fixed, *self._markers.values()]))
        self._edits = edits
        return True

    def expire(self) -> bool:
        """Drop the markers whose lifetime is over, on the wall clock. Return whether any was."""
        now = time.monotonic()
        return self._keep({k: v for k, v in self._markers.items() if self._ends[k] > now})

    def _keep(self, markers: dict[tuple[str, int], Obstacle]) -> bool:
        if markers == self._markers:
            return False
        self.scene = self._edits.applied_to(Scene([*self._fixed, *markers.values()]))
        self._markers = markers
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
