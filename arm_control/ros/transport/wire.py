"""JointState messages as bytes, for the two topics that run at the control rate.

Converting a message to or from Python objects costs rclpy more than a control step. From one
message to the next only the stamp and the numbers change, so a `struct` can read and write them in
place. rclpy's own serialisation checks each layout, and handles whatever does not fit one.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from arm_control.ros.messages.plain import nanoseconds, stamp

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_REMEMBERED = 8  # layouts, as several publishers may share a topic


class Joints(NamedTuple):
    """The content of a JointState, with its stamp in nanoseconds."""

    stamp: int
    frame: str
    name: Sequence[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


class _Layout:
    """Where CDR puts each field of messages with one frame, one list of names and set lengths."""

    def __init__(self, sample: Joints) -> None:
        self._sample, self._counts = sample, tuple(map(len, sample[3:]))
        self._format, self._text = "<2s2xiI", list[Any]()
        self._add_string(sample.frame)
        self._add("I", 4)
        self._text.append(len(sample.name))
        for name in sample.name:
            self._add_string(name)
        for count in self._counts:
            self._add("I", 4)
            self._add(f"{count}d", 8 if count else 1)
        self._struct, self._constant = struct.Struct(self._format), tuple(self._text)

    def read(self, data: bytes) -> Joints | None:
        """The message, or None if it has another layout."""
        if len(data) < self._struct.size:
            return None
        fields, (positions, velocities, _) = self._struct.unpack_from(data), self._counts
        p = 3 + len(self._constant)
        v = p + 1 + positions
        e = v + 1 + velocities
        counts = fields[p], fields[v], fields[e]
        if (fields[0], fields[3:p], counts) != (_LITTLE_ENDIAN_CDR, self._constant, self._counts):
            return None
        time, frame, names = fields[1] * 1_000_000_000 + fields[2], *self._sample[1:3]
        return Joints(time, frame, names, fields[p + 1 : v], fields[v + 1 : e], fields[e + 1 :])

    def write(self, joints: Joints) -> bytes:
        """A message of this layout."""
        p, v, e = self._counts
        return self._struct.pack(
            _LITTLE_ENDIAN_CDR, *divmod(joints.stamp, 1_000_000_000), *self._constant,
            p, *joints.position, v, *joints.velocity, e, *joints.effort,
        )  # fmt: skip

    def _add(self, code: str, alignment: int) -> None:
        offset = struct.calcsize(self._format) - 4  # Alignment counts from after the header.
        self._format += f"{-offset % alignment}x{code}"

    def _add_string(self, text: str) -> None:
        data = text.encode() + b"\0"
        self._add(f"I{len(data)}s", 4)
        self._text += [len(data), data]


class Decoder:
    """Reads what a raw JointState subscription delivers."""

    def __init__(self) -> None:
        self._layouts: list[_Layout] = []

    def __call__(self, data: bytes) -> Joints:
        """Decode one message."""
        for layout in self._layouts:
            if joints := layout.read(data):
                return joints
        joints = _decode(data)
        self._layouts = [_Layout(joints), *self._layouts][:_REMEMBERED]
        return joints


class Encoder:
    """Makes what to publish for messages that differ only in frame, stamp and numbers."""

    def __init__(self) -> None:
        self._layouts: dict[str, _Layout | None] = {}

    def __call__(self, joints: Joints) -> bytes | JointState:
        """Encode one message."""
        if joints.frame not in self._layouts:
            self._layouts[joints.frame] = _verified_layout(joints)
        if layout := self._layouts[joints.frame]:
            return layout.write(joints)
        message = JointState(**dict(zip(Joints._fields[2:], map(list, joints[2:]), strict=True)))
        message.header.stamp, message.header.frame_id = stamp(joints.stamp), joints.frame
        return message


def _decode(data: bytes) -> Joints:
    m = deserialize_message(data, JointState)
    numbers = tuple(m.position), tuple(m.velocity), tuple(m.effort)
    return Joints(nanoseconds(m.header.stamp), m.header.frame_id, m.name, *numbers)


def _verified_layout(joints: Joints) -> _Layout | None:
    """The layout, if this middleware reads back what it writes."""
    layout = _Layout(joints)
    data = layout.write(joints)
    try:
        return layout if _decode(data) == layout.read(data) else None
    except RuntimeError:
        return None
