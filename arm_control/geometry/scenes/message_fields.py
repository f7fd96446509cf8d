"""This module reads the fields of a ROS message that is written as YAML. Errors name the line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from arm_control.errors import ArmControlError, place_of, unknown
from arm_control.geometry.scenes.moveit_shapes import placed
from arm_control.maths.arrays import Array
from arm_control.settings.kinds import numbers
from arm_control.settings.yaml_text import lower_keys

_EMPTY: tuple[Any, ...] = (None, "", "~", "null", [], {})


class Fields:
    """This class gives access to a message's fields. An empty field counts as not given.

    Args:
        tree: The message, as it was loaded from YAML.
        what: What an error calls the message.
        valid: The names of the fields that it may have.

    Raises:
        ArmControlError: The message is not a mapping, or has an unknown field.
    """

    def __init__(self, tree: Any, what: str, valid: Sequence[str]) -> None:
        if tree not in _EMPTY and not isinstance(tree, dict):
            raise ArmControlError(f"{what} must be a mapping with keys such as {valid[0]}:")
        self._values = lower_keys(tree if isinstance(tree, dict) else {})
        self._keys = {key: key for key in self._values}
        for key in self._values:
            if key not in valid:
                raise unknown(f"key of {what}", key, valid)

    def get(self, key: str, default: Any = None) -> Any:
        """Return a field's value, or else a default."""
        value = self._values.get(key)
        return default if value in _EMPTY else value

    def line(self, key: str = "") -> str:
        """Return ``"line 3: "`` for a field, or else for the first one."""
        return place_of(self._keys.get(key) or next(iter(self._keys), ""))

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Give any error the line of a field, unless it has a line already."""
        try:
            yield
        except ArmControlError as error:
            if not str(error).startswith("line "):
                error.args = (f"{self.line(key)}{error}",)
            raise

    def text(self, key: str) -> str:
        """Return a field that is a name, or an empty string if it is not given."""
        if not isinstance(value := self._values.get(key, ""), str):
            raise ArmControlError(f"{self.line(key)}{key} must be one word, and not a collection")
        return value

    def items(self, key: str) -> list[Any]:
        """Return a field that is a list, or an empty list if it is not given."""
        if not isinstance(value := self.get(key, []), list):
            raise ArmControlError(f"{self.line(key)}{key} must be a list; begin each item with -")
        return value

    def inner(self, key: str, valid: Sequence[str]) -> "Fields":
        """Return a field that is itself a message, whose fields must be among ``valid``."""
        with self.at(key):
            return Fields(self.get(key), key, valid)

    def each(self, key: str, valid: Sequence[str]) -> list["Fields"]:
        """Return a field that is a list of messages, whose fields must be among ``valid``."""
        with self.at(key):
            return [Fields(item, f"an item of {key}", valid) for item in self.items(key)]

    def pose(self, key: str) -> Array:
        """Return a pose or a transform as a matrix. One that is not given is the identity."""
        with self.at(key):
            return pose_of(self.get(key))

    def poses(self, key: str) -> list[Array]:
        """Return a list of poses or transforms as matrices."""
        with self.at(key):
            return list(map(pose_of, self.items(key)))

    def frame(self) -> str:
        """Return the ``frame_id`` of the message's header, without a leading slash."""
        return self.inner("header", ("frame_id", "stamp", "seq")).text("frame_id").removeprefix("/")


def vector_of(value: Any, name: str, count: int) -> tuple[float, ...]:
    """Return ``count`` numbers from a list, or from keys x, y, z and w that default to zero."""
    if isinstance(value, dict):
        value = lower_keys(value)
        for key in value:
            if key not in tuple("xyzw"[:count]):
                raise unknown(f"{name} key", key, "xyzw"[:count])
        value = [value.get(axis, 0) for axis in "xyzw"[:count]]
    elif isinstance(value, list) and any("," in str(item) for item in value):
        raise ArmControlError(f"{name} has a comma in a number; write decimals with a point")
    return numbers(f"{count} finite numbers", lambda n: n == count).check(name, value)


def pose_of(tree: Any) -> Array:
    """Return a Pose or Transform message as a (4, 4) matrix."""
    pose = Fields(tree, "a pose", ("position", "orientation", "translation", "rotation"))
    parts = []
    for own, other, default in (
        ("position", "translation", [0, 0, 0]),
        ("orientation", "rotation", [0, 0, 0, 1]),
    ):
        key = own if pose.get(own) else other
        with pose.at(key):
            if pose.get(own) and pose.get(other):
                raise ArmControlError(f"a pose has both {own} and {other}; keep one")
            parts.append(vector_of(pose.get(key, default), key, len(default)))
    return placed(*parts)
