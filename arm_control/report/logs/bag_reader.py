"""A reader of bags in MCAP, SQLite or ROS 1 format. A file that is cut off gives what it has.

rosbags decodes the messages. Its readers of ROS 2 bags need the index that only a clean end writes,
so they refuse what a killed recorder leaves. The mcap and sqlite3 libraries read those files.
"""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import yaml
from tqdm import tqdm

from arm_control.errors import ArmControlError, warn
from arm_control.files import read_text
from arm_control.report.logs.bag_writer import typestore

SUFFIXES = (".mcap", ".db3", ".bag")
_COMPRESSED = ".zstd"
_ZSTD_MARK = b"\x28\xb5\x2f\xfd"
# A record that claims to be longer than this many bytes is damaged.
_LARGEST_RECORD = 2**30


class Topic(NamedTuple):
    """A topic of a bag. ``kind`` is its ROS 2 type, and ``decode`` turns bytes into a message."""

    name: str
    kind: str
    is_cdr: bool
    decode: Callable[[bytes], Any]


Messages = Iterator[tuple[Topic, int, bytes]]
"""A bag's messages: the topic, the time of recording in nanoseconds, and the bytes of each."""


def is_bag(path: Path) -> bool:
    """Return whether a path is a folder, or has the name of one of a bag's files."""
    return path.is_dir() or _storage(path) in SUFFIXES or path.name == "metadata.yaml"


def messages(path: Path) -> Messages:
    """Yield the messages of a bag's folder, or of one of its files. A long read shows progress.

    Damage after the first message gives a warning, and ends the reading of that file.

    Raises:
        ArmControlError: The path does not exist, or cannot be read as a bag.
    """
    path = path.parent if path.name == "metadata.yaml" else path
    types = typestore()
    if not path.exists():
        raise ArmControlError("there is no such file or folder")
    readers = {".mcap": _mcap, ".db3": _sqlite, ".bag": _ros1}
    any_read = False
    for file in _parts(path) if path.is_dir() else [path]:
        try:
            for message in readers[_storage(file)](file, types):
                any_read = True
                yield message
        except Exception as error:  # Each way of being damaged has an error of its own.
            if not any_read:
                raise ArmControlError(f"it cannot be read as a bag: {error!r}") from None
            warn(f"{file} is cut off or damaged; using what comes before that")


def _storage(path: Path) -> str:
    """Return the ending that gives a file's format, without that of any compression."""
    return Path(path.name.lower().removesuffix(_COMPRESSED)).suffix


def _parts(folder: Path) -> list[Path]:
    """Return a bag's files in order, preferring a plain file to its compressed copy."""
    files = (file for file in sorted(folder.iterdir(), reverse=True) if _storage(file) in SUFFIXES)
    parts = {f.name.removesuffix(_COMPRESSED): f for f in files if not f.name.startswith(".")}
    if not parts:
        raise ArmControlError(f"it cannot be read as a bag: it has no {' or '.join(SUFFIXES)} file")
    try:
        about = yaml.safe_load(read_text(folder / "metadata.yaml"))["rosbag2_bagfile_information"]
        listed = [
            Path(name).name.removesuffix(_COMPRESSED) for name in about["relative_file_paths"]
        ]
    except (ArmControlError, yaml.YAMLError, KeyError, TypeError):
        # A recorder that was killed leaves no metadata.
        listed = []
    if lost := [name for name in listed if name not in parts]:
        warn(f"{folder}: its metadata lists {', '.join(lost)}, which is not there")
    return [parts[n] for n in sorted(parts, key=lambda n: list(map(int, re.findall(r"\d+", n))))]


def _progress(total: int) -> tqdm:
    form = "{l_bar}{bar}| {remaining}"
    return tqdm(desc="Reading", total=total, leave=False, disable=None, delay=1, bar_format=form)


def _topic(name: str, kind: str, encoding: str, types: Any) -> Topic:
    if encoding != "ros1":
        return Topic(name, kind, True, lambda data: types.deserialize_cdr(data, kind))
    kind = re.sub("/(msg/)?", "/msg/", kind, count=1)
    return Topic(name, kind, False, lambda data: _ros1_types().deserialize_ros1(data, kind))


@cache
def _ros1_types() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC)


def _unpacked(path: Path, file: BinaryIO) -> Any:
    if path.suffix.lower() != _COMPRESSED:
        return file
    import zstandard

    return zstandard.open(file)


def _decompressed(data: bytes) -> bytes:
    """Undo rosbag2's compression by message."""
    if not data.startswith(_ZSTD_MARK):
        return data
    import zstandard

    return zstandard.decompress(data, _LARGEST_RECORD // 4)


def _mcap(path: Path, types: Any) -> Messages:
    from mcap.records import Channel, Message, Schema
    from mcap.stream_reader import StreamReader

    kinds = dict[int, str]()
    topics = dict[int, Topic]()
    with path.open("rb") as file, _progress(path.stat().st_size) as bar:
        reader = StreamReader(_unpacked(path, file), record_size_limit=_LARGEST_RECORD)
        for count, record in enumerate(reader.records):
            if isinstance(record, Message):
                yield topics[record.channel_id], record.log_time, _decompressed(record.data)
            elif isinstance(record, Schema):
                kinds[record.id] = record.name
            elif isinstance(record, Channel):
                kind = kinds.get(record.schema_id, "")
                topics[record.id] = _topic(record.topic, kind, record.message_encoding, types)
            if not count % 4096:
                bar.update(file.tell() - bar.n)


def _sqlite(path: Path, types: Any) -> Messages:
    with ExitStack() as stack:
        journal = path.with_name(path.name + "-wal")
        if path.suffix.lower() == _COMPRESSED or journal.exists():
            # SQLite needs a plain file, and writes to it when it takes up a journal.
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag.db3")
            with path.open("rb") as source, copy.open("wb") as plain:
                shutil.copyfileobj(_unpacked(path, source), plain)
            if journal.exists():
                shutil.copyfile(journal, f"{copy}-wal")
            address = copy.as_uri()
        else:
            address = f"{path.resolve().as_uri()}?immutable=1"
        bag = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        listed = bag.execute("SELECT id, name, type, serialization_format FROM topics")
        topics = {key: _topic(name, kind, encoding, types) for key, name, kind, encoding in listed}
        for key, time, data in bag.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield topics[key], time, _decompressed(data)


def _ros1(path: Path, types: Any) -> Messages:
    from rosbags.rosbag1 import Reader

    with Reader(path) as bag, _progress(bag.message_count) as bar:
        topics = {c.id: _topic(c.topic, c.msgtype, "ros1", types) for c in bag.connections}
        for connection, time, data in bag.messages():
            bar.update()
            yield topics[connection.id], time, bytes(data)
