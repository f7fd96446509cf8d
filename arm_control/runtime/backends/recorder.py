"""The recorder that `Arm.record` and the setting ``record`` start, in a process with no node."""

import os
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arm_control.errors import ArmControlError, warn
from arm_control.report.logs.run_writer import RunWriter
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.sampling import BATCH

# The wall-clock time between writes to the file, in s, as in arm_recorder.
_FLUSH_PERIOD = 0.02


class Recorder:
    """A recorder, whose own thread takes an arm's samples from a backend and writes them.

    Raises:
        ArmControlError: The folder is not new or empty, or cannot be written.
    """

    def __init__(self, backend: Backend, folder: str | os.PathLike[str]) -> None:
        self._backend = backend
        self._folder = Path(folder).expanduser()
        settings = replace(backend.settings, hardware=backend.hardware)
        try:
            self._writer = RunWriter(self._folder, backend.robot, settings, backend.calibration)
        except OSError as error:
            raise ArmControlError(f"record: cannot write {self._folder}: {error}") from None
        self._empty = True
        self._closing = threading.Event()
        try:
            self._key = backend.open_samples()
        except BaseException:
            self._writer.bag.close()
            self._writer.discard()
            raise
        self._thread = threading.Thread(target=self._run, name="arm_control recorder", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Write the remaining samples. If the arm never gave a state, discard the recording."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        """Write the samples until the recorder is closed, the arm is lost or a write fails."""
        bag = self._writer.bag
        last = False
        try:
            bag.describe()
            try:
                while not last:
                    last = self._closing.wait(_FLUSH_PERIOD)
                    while not self._write(last):
                        last = self._closing.is_set()
            finally:
                bag.close()
            if self._empty:
                self._writer.discard()
        except (OSError, ArmControlError) as error:
            warn(f"the recording in {self._folder} has ended early: {error}")
            with suppress(ArmControlError):
                while self._backend.take_samples(self._key, last=True):
                    pass

    def _write(self, last: bool) -> bool:
        """Write some of the waiting samples, and return whether the recorder has caught up."""
        entries = self._backend.take_samples(self._key, last)
        for entry in entries:
            self._empty = False
            self._writer.write(*entry)
        self._writer.bag.flush()
        return not entries if last else len(entries) < BATCH
