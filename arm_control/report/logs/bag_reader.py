"""The messages of a bag: MCAP, SQLite or ROS 1. An MCAP file that is cut off gives what it has."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from arm_control.errors import ArmControlError, warn
from arm_control.report.logs.bag_writer import typestore

SUFFIXES = (".mcap", ".db3", ".bag")


class Topic(NamedTuple):
    """Its type is named as in ROS 2, and ``decode`` gives a message as an object."""

    name: str
    kind: str
    is_cdr: bool
    decode: Callable[[bytes], Any]


Messages = Iterator[tuple[Topic, int, bytes]]
"""Each with the time at which it was recorded, in nanoseconds."""


def is_bag(path: Path) -> bool:
    """By its name alone."""
    return path.is_dir() or path.suffix.lower() in SUFFIXES or path.name == "metadata.yaml"


def messages(path: Path) -> Messages:
    """Read a bag's folder, or one of its files. A long read shows its progress."""
    path, types = path.parent if path.name == "metadata.yaml" else path, typestore()
    if not path.exists():
        raise ArmControlError("there is no such file or folder")
    files = sorted(path.glob("*.mcap"), key=_number) if path.is_dir() else [path]
    if files and files[0].suffix.lower() == ".mcap":
        for file in files:
            yield from _streamed(file, types)
    else:
        yield from _indexed(path, types)


def _number(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]


def _progress(total: int) -> tqdm:
    form = "{l_bar}{bar}| {remaining}"
    return tqdm(desc="Reading", total=total, leave=False, disable=None, delay=1, bar_format=form)


def _decoder(types: Any, kind: str) -> Callable[[bytes], Any]:
    return lambda data: types.deserialize_cdr(data, kind)


def _streamed(path: Path, types: Any) -> Messages:
    from mcap.records import Channel, Message, Schema
    from mcap.stream_reader import StreamReader

    kinds, topics, count = dict[int, str](), dict[int, Topic](), 0
    try:
        with path.open("rb") as file, _progress(path.stat().st_size) as bar:
            for count, record in enumerate(StreamReader(file, record_size_limit=2**30).records):
                if isinstance(record, Message):
                    data = record.data
                    if data.startswith(b"\x28\xb5\x2f\xfd"):  # rosbag2's compression by message
                        import zstandard

                        data = zstandard.decompress(data, 2**28)
                    yield topics[record.channel_id], record.log_time, data
                elif isinstance(record, Schema):
                    kinds[record.id] = record.name
                elif isinstance(record, Channel):
                    kind = kinds.get(record.schema_id, "")
                    topics[record.id] = Topic(record.topic, kind, True, _decoder(types, kind))
                if not count % 4096:
                    bar.update(file.tell() - bar.n)
    except Exception as error:  # Each way of being damaged has an error of its own.
        if not count:
            raise ArmControlError(f"it cannot be read as MCAP: {error!r}") from None
        warn(f"{path} is cut off or damaged; using what comes before that")


def _indexed(path: Path, types: Any) -> Messages:
    from rosbags.highlevel import AnyReader

    count = 0
    try:
        with AnyReader([path], default_typestore=types) as bag, _progress(bag.message_count) as bar:
            topics = {
                c.id: Topic(
                    c.topic, c.msgtype, bag.is2,
                    lambda data, kind=c.msgtype: bag.deserialize(data, kind),  # type: ignore[misc]
                )
                for c in bag.connections
            }  # fmt: skip
            for connection, time, data in bag.messages():
                count += 1
                bar.update()
                yield topics[connection.id], time, bytes(data)
    except Exception as error:  # As above.
        if not count:
            raise ArmControlError(f"it cannot be read as a bag: {error}") from None
        warn(f"{path} is cut off or damaged; using what comes before that")
