"""This module opens private PyBullet worlds, and keeps PyBullet from printing."""

import ctypes
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

from arm_control.errors import ArmControlError


@contextmanager
def quiet() -> Iterator[None]:
    """Silence PyBullet's C code, which would corrupt JSON on stdout."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = os.dup(1), os.dup(2)
    with open(os.devnull, "w") as nowhere:
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            for stream, original in enumerate(saved, start=1):
                os.dup2(original, stream)
                os.close(original)


with quiet():
    import pybullet

__all__ = ["World", "pybullet", "quiet"]


class World:
    """One connection to PyBullet, which holds a world of its own.

    Args:
        gui: Whether to open PyBullet's window.

    Attributes:
        id: The connection's ``physicsClientId``.
        close: A function that releases the connection. Garbage collection calls it too.

    Raises:
        ArmControlError: A window is asked for, and there is no display.
    """

    # A closed connection is kept for reuse, as connecting costs as much as simulating for a second.
    _idle: ClassVar[list[int]] = []

    def __init__(self, gui: bool = False) -> None:
        if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise ArmControlError("gui:=true needs a display, and DISPLAY is not set")
        if gui or not self._idle:
            with quiet():
                self.id: int = pybullet.connect(pybullet.GUI if gui else pybullet.DIRECT)
        else:
            self.id = self._idle.pop()
        self.close = weakref.finalize(self, _release, self.id, None if gui else self._idle)

    def load(self, urdf: str, beside: Mapping[str, str] | None = None) -> int:
        """Add a robot with a fixed base to the world.

        Args:
            urdf: The text of the URDF.
            beside: The texts of files that the URDF refers to, by their file names.

        Returns:
            PyBullet's id of the new body.
        """
        with tempfile.TemporaryDirectory() as folder, quiet():
            path = Path(folder, "arm.urdf")
            for name, text in {path.name: urdf, **(beside or {})}.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            flags = pybullet.URDF_USE_INERTIA_FROM_FILE
            return int(
                pybullet.loadURDF(
                    str(path), useFixedBase=True, flags=flags, physicsClientId=self.id
                )
            )


def _release(client: int, idle: list[int] | None) -> None:
    """Empty a connection and keep it in ``idle``, or disconnect if that is None or has one."""
    if not pybullet.isConnected(client):
        return
    if idle is None or idle:
        with quiet():
            pybullet.disconnect(client)
    else:
        pybullet.resetSimulation(physicsClientId=client)
        idle.append(client)
