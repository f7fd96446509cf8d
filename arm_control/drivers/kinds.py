"""The record that describes a kind of real arm, and the life cycle of its driver."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from arm_control.drivers.protocol import Driver
from arm_control.errors import ArmControlError


@dataclass(frozen=True)
class PackagedFile:
    """A file that a pip package installs, such as an arm's URDF.

    Attributes:
        package: The package's name, as pip takes it.
        path: The file's path from the folder that holds the packages, as ``pip show -f`` lists it.
    """

    package: str
    path: str

    def locate(self) -> Path:
        """Return the file's path.

        Raises:
            ArmControlError: The file is not installed. The message has the line that installs it.
        """
        for distribution in metadata.distributions(name=self.package):
            if (path := Path(str(distribution.locate_file(self.path)))).is_file():
                return path
        raise ArmControlError(
            f"the description {Path(self.path).name} is not installed: pip install --upgrade "
            f"{self.package}, or give your own as robot"
        )


@dataclass(frozen=True)
class ArmKind:
    """A kind of real arm, which `Arm.open` and the setting ``driver`` know as ``KIND:ADDRESS``.

    Attributes:
        connect: A function that takes the address and returns a `Driver`. It only reads: the drives
            are first switched on by ``write`` or ``grip``. It raises `ArmControlError` for a wrong
            address, a busy device or another model of arm, and none of its driver's calls may wait
            for ever.
        address: An example of an address, for error messages.
        library: The module that the driver needs. It is imported before ``connect`` is called.
        install: The arguments of ``pip install`` that bring the library.
        description: The arm's URDF or xacro file, as a `PackagedFile` or as anything that
            `load_robot` takes. With None, the user must give ``robot``.
        tip: The controlled link. In a user's own description that lacks it, the tip is found as
            `load_robot` finds it.
        rate: The rate of the control loop, in Hz.
        interfaces: The values of ``command_interface`` that the driver takes. The first is the
            default. Unless they are given, the driver takes only positions.
        settings: Further defaults by name, such as the limits ``max_acceleration`` and
            ``max_jerk``. Any ``xacro_args`` apply only to the kind's own description.
    """

    connect: Callable[[str], Driver]
    address: str
    library: str
    install: str
    description: PackagedFile | str | os.PathLike[str] | None
    tip: str
    rate: float
    interfaces: tuple[str, ...] = ("position",)
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.description, PackagedFile | str | os.PathLike | None):
            raise ArmControlError(
                f"description must be a PackagedFile, a path or None, got {self.description!r}"
            )
        if isinstance(self.interfaces, str):
            object.__setattr__(self, "interfaces", (self.interfaces,))

    def locate(self) -> str:
        """Return the description as the setting ``robot`` takes it, or empty text for none.

        Raises:
            ArmControlError: The description is a `PackagedFile` that is not installed.
        """
        given = self.description
        return os.fspath(given.locate() if isinstance(given, PackagedFile) else given or "")
