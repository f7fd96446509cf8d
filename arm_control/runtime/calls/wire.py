"""The JSON encoding of calls, results and scenes, for a script in another process.

Pickle would run whatever anyone publishes. A library of schemas would need the same line for each
of these types, and would rebuild a mesh each time that it moves.
"""

import base64
import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from arm_control.control.status import Status
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.obstacles import Mesh, Obstacle
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.geometry.tool import Tool
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.report.logs.about import obstacle_entry, read_obstacle, tool_entry, velocity_entry
from arm_control.report.logs.actions import trajectory_entry
from arm_control.runtime.scenes import Edits
from arm_control.settings.kinds import between

VERSION = 2
"""The version of the format. 2 added an obstacle's velocity, streams, plans and trajectories."""
# The key under which a JSON object names the type that it encodes.
_KIND = "$"
# The number of obstacles that a reader remembers, which is twice the most that a scene has.
_MAX_CACHED_OBSTACLES = 10_000
# A longer array is sent as bytes, since writing out its numbers would keep the GIL from the loop.
_MOST_NUMBERS = 1000


def encode(**fields: Any) -> str:
    """Return the JSON text of a message that has the given fields and the format's version."""
    return json.dumps({"version": VERSION, **_plain(fields)})


def _plain(value: Any) -> Any:
    """Convert a value to the dictionaries, lists and scalars that JSON can hold."""
    if isinstance(value, np.ndarray) and value.size > _MOST_NUMBERS:
        packed = base64.b64encode(value.astype("<f8", "C").data).decode()
        return {_KIND: "packed", "shape": value.shape, "bytes": packed}
    if isinstance(value, np.ndarray):
        return {_KIND: "array", "values": value.tolist()}
    if isinstance(value, Target):
        given = {k: v.tolist() for k, v in vars(value).items() if isinstance(v, np.ndarray)}
        return {_KIND: "target", **given, "names": value.names, "frame": value.frame}
    if isinstance(value, Obstacle):
        entry = _mesh_entry(value) if isinstance(value, Mesh) else obstacle_entry(value)
        entry |= velocity_entry(value)
        return {_KIND: "obstacle", **entry, "mass": value.mass, "identity": value.identity}
    if isinstance(value, Scene):
        return {_KIND: "scene", "obstacles": _plain(value.obstacles), "hand": _plain(value.hand)}
    if isinstance(value, Hand):
        return {_KIND: "hand", **_plain(value._asdict())}
    if isinstance(value, Edits):
        added = _plain(list(value.added.values()))
        removed = sorted(value.removed)
        carried = _plain({"hand": value.hand, "tool": value.tool})
        return {_KIND: "edits", "added": added, "removed": removed, **carried}
    if isinstance(value, Tool):
        return {_KIND: "tool", **tool_entry(value), "shapes": _plain(value.shapes)}
    if isinstance(value, Plan):
        return {_KIND: "plan", **_plain(vars(value))}
    if isinstance(value, Trajectory):
        return {_KIND: "trajectory", **_plain(trajectory_entry(value))}
    if isinstance(value, Status):
        return {_KIND: "status", **dataclasses.asdict(value)}
    if isinstance(value, ArmControlError):
        return {_KIND: "error", "state": getattr(value, "state", ""), "message": str(value)}
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _mesh_entry(mesh: Mesh) -> dict[str, Any]:
    """Encode a mesh as base64, since writing out its numbers would keep the GIL from the loop."""
    rows = mesh.vertices.astype("<f8", "C"), mesh.triangles.astype("<i4", "C")
    size = [
        {_KIND: "rows", "type": x.dtype.str, "bytes": base64.b64encode(x.data).decode()}
        for x in rows
    ]
    place = {
        "position": mesh.position.tolist(),
        "orientation": to_quaternion(mesh.pose[:3, :3]).tolist(),
    }
    return {"name": mesh.name, "shape": mesh.shape, "size": size, **place}


class Reader:
    """A decoder for the messages of `encode`.

    A mesh is slow to build, so an obstacle that the reader has seen before is only moved.
    """

    def __init__(self) -> None:
        self._known: dict[int, Obstacle] = {}

    def __call__(self, text: str) -> dict[str, Any]:
        """Return a message's fields by name.

        Raises:
            ArmControlError: The text is malformed, or has a newer version of the format.
        """
        try:
            fields = json.loads(text, object_hook=self._build)
            version = fields.pop("version")
        except ArmControlError:
            raise
        # Anybody may have sent the text, so parsing it may raise anything.
        except Exception as error:
            raise ArmControlError(f"it is not a message of an Arm: {error!r}") from None
        if version not in range(1, VERSION + 1):
            raise ArmControlError(f"its version is {version}, and this arm_control has {VERSION}")
        return dict(fields)

    def _build(self, fields: dict[str, Any]) -> Any:
        """Turn a JSON object into the type that it names, or return it as it is."""
        kind = fields.pop(_KIND, None)
        if kind == "array":
            return np.array(fields["values"], float)
        if kind == "packed":
            flat = np.frombuffer(base64.b64decode(fields["bytes"]), "<f8")
            return flat.reshape(fields["shape"]).copy()
        if kind == "rows":
            return np.frombuffer(base64.b64decode(fields["bytes"]), fields["type"]).reshape(-1, 3)
        if kind == "target":
            if names := fields.pop("names"):
                fields["joints"] = dict(zip(names, fields["joints"], strict=True))
            return Target(**fields)
        if kind == "obstacle":
            velocity = fields.pop("velocity", None)
            obstacle = self._obstacle(int(fields.pop("identity")), fields.pop("mass"), fields)
            return obstacle if velocity is None else obstacle.with_velocity(velocity)
        if kind == "scene":
            return Scene(fields["obstacles"], hand=fields["hand"])
        if kind == "hand":
            width = (
                None if fields["width"] is None else between(0, 100).check("width", fields["width"])
            )
            return Hand(width, str(fields["held"]), as_array(fields["grip"], "grip", 4, 4))
        if kind == "edits":
            added = {each.name: each for each in Scene(fields["added"])}
            hand = fields["hand"] and Hand(*fields["hand"])
            tool = fields.get("tool")
            if not isinstance(tool, Tool | None):
                raise ArmControlError(f"{tool!r} is not a tool")
            return Edits(added, frozenset(fields["removed"]), hand, tool)
        if kind == "tool":
            return Tool(**fields)
        if kind == "plan":
            return Plan(**fields)
        if kind == "trajectory":
            return Trajectory(**fields)
        if kind == "status":
            fields["goal"] = fields["goal"] and tuple(fields["goal"])
            return Status(**fields)
        if kind == "error":
            state = fields["state"]
            message = fields["message"]
            return MotionError(state, message) if state else ArmControlError(message)
        return fields

    def _obstacle(self, identity: int, mass: float, entry: dict[str, Any]) -> Obstacle:
        if known := self._known.get(identity):
            place = read_obstacle(
                "", "box", [1, 1, 1], entry["position"], entry["orientation"]
            ).pose
            return (
                known if np.allclose(place, known.pose, rtol=0, atol=1e-12) else known.moved(place)
            )
        new = read_obstacle(**entry)
        new.mass = between(0, 1e4).check("mass", mass)
        new.identity = identity
        if len(self._known) > _MAX_CACHED_OBSTACLES:
            self._known.clear()
        self._known[identity] = new
        return new


def poses_of(fields: dict[str, Any]) -> dict[int, Array]:
    """Return a message's (4, 4) ``poses`` by integer identity, which JSON has turned into text."""
    return {int(k): as_array(pose, "a pose", 4, 4) for k, pose in fields["poses"].items()}
