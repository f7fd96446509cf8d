"""A writer of MCAP files that uses constant memory, however long the recording.

The mcap library's own writer keeps an index entry for each chunk in memory. A recorder ends a chunk
every 20 ms, so here the entries wait in a nameless file instead. The records are the library's.
"""

import shutil
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

# The size at which a chunk is ended, in bytes, as in the library. A reader holds a whole chunk.
_LARGEST_CHUNK = 2**20


class McapFile:
    """A new MCAP file, which is readable up to its last `flush`. A full disk raises `OSError`."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._index = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        self._schemas = list[Any]()
        self._channels = list[Any]()
        self._chunk = RecordBuilder()
        self._chunks = 0
        self._chunk_start = 0
        self._offsets: dict[int, list[tuple[int, int]]] = {}
        self.counts = Counter[int]()
        """The number of messages on each channel."""
        self.first = self.last = 0
        """The times of the first and the last message, in nanoseconds."""
        self._file.write(MCAP0_MAGIC + _encoded([records.Header("ros2", "arm_control")]))

    def add_channel(self, topic: str, kind: str, definition: str) -> int:
        """Add a channel for CDR messages of the ROS 2 type ``kind``, and return its number."""
        number = len(self._channels) + 1
        schema = records.Schema(id=number, name=kind, encoding="ros2msg", data=definition.encode())
        channel = records.Channel(number, topic, "cdr", {"offered_qos_profiles": ""}, number)
        self._schemas.append(schema)
        self._channels.append(channel)
        self._file.write(_encoded([schema, channel]))
        return number

    def write(self, channel: int, nanoseconds: int, data: bytes) -> None:
        """Add a serialised message. Times are kept in order, whatever the clock does."""
        self.last = time = max(self.last, nanoseconds)
        self.first = self.first if self.counts else time
        self._chunk_start = self._chunk_start if self._offsets else time
        self.counts[channel] += 1
        self._offsets.setdefault(channel, []).append((time, self._chunk.count))
        message = records.Message(
            channel_id=channel, log_time=time, data=data, publish_time=time, sequence=0
        )
        message.write(self._chunk)
        if self._chunk.count > _LARGEST_CHUNK:
            self.flush()

    def flush(self) -> None:
        """End the chunk, and hand all that has been written to the operating system."""
        if self._offsets:
            self._end_chunk()
        self._file.flush()

    def close(self) -> None:
        """Write the summary, with which a reader can seek, and close the file."""
        with self._file as file, self._index as index:
            self.flush()
            file.write(_encoded([records.DataEnd(0)]))
            statistics = records.Statistics(
                attachment_count=0,
                metadata_count=0,
                chunk_count=self._chunks,
                channel_count=len(self._channels),
                schema_count=len(self._schemas),
                channel_message_counts=self.counts,
                message_count=self.counts.total(),
                message_start_time=self.first,
                message_end_time=self.last,
            )
            summary_start = file.tell()
            groups = []
            for opcode, group in (
                (Opcode.SCHEMA, self._schemas),
                (Opcode.CHANNEL, self._channels),
                (Opcode.STATISTICS, [statistics]),
            ):
                groups.append(_summary_offset(opcode, file.tell(), file.write(_encoded(group))))
            groups.append(_summary_offset(Opcode.CHUNK_INDEX, file.tell(), index.tell()))
            index.seek(0)
            shutil.copyfileobj(index, file)
            # A checksum of zero means that there is none.
            footer = records.Footer(summary_start, file.tell(), summary_crc=0)
            file.write(_encoded([*groups, footer]) + MCAP0_MAGIC)

    def _end_chunk(self) -> None:
        data = self._chunk.end()
        file = self._file
        start = self._file.tell()
        shared: dict[str, Any] = {
            "compression": "",
            "message_start_time": self._chunk_start,
            "message_end_time": self.last,
            "uncompressed_size": len(data),
        }
        chunk = records.Chunk(data=data, uncompressed_crc=zlib.crc32(data), **shared)
        length = file.write(_encoded([chunk]))
        places = {}
        for channel, offsets in self._offsets.items():
            places[channel] = file.tell()
            file.write(_encoded([records.MessageIndex(channel, offsets)]))
        entry = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=length,
            compressed_size=len(data),
            message_index_offsets=places,
            message_index_length=file.tell() - start - length,
            **shared,
        )
        self._index.write(_encoded([entry]))
        self._offsets = {}
        self._chunks = self._chunks + 1


def _summary_offset(opcode: int, start: int, length: int) -> Any:
    return records.SummaryOffset(group_opcode=opcode, group_start=start, group_length=length)


def _encoded(group: Iterable[Any]) -> bytes:
    builder = RecordBuilder()
    for record in group:
        record.write(builder)
    return bytes(builder.end())
