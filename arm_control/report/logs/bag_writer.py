"""A writer of rosbag2 folders in MCAP, which are whole up to the last flush however it ends.

Each flush ends a chunk, so nothing waits in memory. The index of the chunks is added at the end.
The writer of rosbags has no flush: it holds seconds of messages back, which a kill would lose.
"""

import os
from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError
from arm_control.files import write_whole


def require_new(folder: Path) -> None:
    """Raise `ArmControlError` unless ``folder`` is absent or empty, lest a file be overwritten."""
    if os.path.lexists(folder) and not (folder.is_dir() and not any(folder.iterdir())):
        raise ArmControlError(f"record: {folder} exists, and is never overwritten; give a new name")


def typestore() -> Any:
    """Return rosbags' message definitions for this ROS 2. Those we use are the same from Jazzy on.

    Raises:
        ArmControlError: rosbags or mcap is not installed.
    """
    try:
        import mcap  # noqa: F401
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise ArmControlError(f"bags need: pip install rosbags mcap ({error})") from None
    humble = os.getenv("ROS_DISTRO") == "humble"
    return get_typestore(Stores.ROS2_HUMBLE if humble else Stores.ROS2_JAZZY)


class BagWriter:
    """A writer of a new bag in ``folder``. Its methods raise `OSError` when the disk is full.

    Raises:
        ArmControlError: The folder is not new or empty, or cannot be written.
    """

    def __init__(self, folder: Path) -> None:
        self._types = typestore()
        # This import needs the mcap library, which `typestore` has just checked for.
        from arm_control.report.logs.mcap_file import McapFile

        require_new(folder)
        self.path = folder / "recording_0.mcap"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = McapFile(self.path)
        except OSError as error:
            raise ArmControlError(f"record: cannot write {folder}: {error.strerror}") from None
        self._topics: dict[int, tuple[str, str]] = {}

    def add_topic(self, topic: str, kind: str) -> int:
        """Add a topic of a type such as ``std_msgs/msg/String``, and return its channel."""
        definition = self._types.generate_msgdef(kind, ros_version=2)[0]
        channel = self._file.add_channel(topic, kind, definition)
        self._topics[channel] = topic, kind
        return channel

    def write(self, channel: int, nanoseconds: int, data: bytes) -> None:
        """Add a serialised message. Times are kept in order, whatever the clock does."""
        self._file.write(channel, nanoseconds, data)

    def flush(self) -> None:
        """Hand all that has been written to the operating system."""
        self._file.flush()

    def close(self) -> None:
        """Finish the file with its summary, and write the final metadata."""
        self._file.close()
        self.describe()

    def describe(self) -> None:
        """Bring metadata.yaml up to date."""
        file = self._file

        def extent() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": file.first},
                "duration": {"nanoseconds": file.last - file.first},
                "message_count": file.counts.total(),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": kind,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                    "type_description_hash": self._types.hash_rihs01(kind),
                },
                "message_count": file.counts[channel],
            }
            for channel, (topic, kind) in self._topics.items()
        ]
        about = {
            "version": 8,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self.path.name],
            "files": [{"path": self.path.name, **extent()}],
            "custom_data": None,
            "ros_distro": os.getenv("ROS_DISTRO", "rolling"),
        }
        text = yaml.safe_dump({"rosbag2_bagfile_information": about}, sort_keys=False)
        write_whole(self.path.with_name("metadata.yaml"), text.encode())
