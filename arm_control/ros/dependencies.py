"""This module checks installed packages against requirements.txt, which colcon and rosdep skip."""

import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from shlex import quote

from packaging.requirements import Requirement

from arm_control.errors import ArmControlError
from arm_control.files import data_folder

# These packages are imported under another name than the one they are installed by.
_MODULES = {"pillow": "PIL", "pycollada": "collada", "pyyaml": "yaml"}


def require_dependencies(listing: Path | None = None) -> None:
    """Check that every required Python package is installed, in a version that is new enough.

    Args:
        listing: A requirements file. The default is arm_control's own.

    Raises:
        ArmControlError: A package is missing or too old. The message names each one, and the cure.
    """
    listing = listing or data_folder("urdf").parent / "requirements.txt"
    if problems := list(_unmet(listing)):
        raise ArmControlError(f"{'; '.join(problems)}. Mend it with: {_command(listing)}")


def _unmet(listing: Path) -> Iterator[str]:
    lines = listing.read_text(encoding="utf-8").splitlines()
    for wanted in (Requirement(line) for line in lines if line and line[0] not in "#-"):
        try:
            version = metadata.version(wanted.name)
        except metadata.PackageNotFoundError:  # A ROS package may be there with no metadata.
            if not find_spec(_MODULES.get(wanted.name, wanted.name)):
                yield f"{wanted.name} is not installed"
        else:
            if not wanted.specifier.contains(version, prereleases=True):
                yield f"{wanted.name} {version} is too old, as {wanted} is needed"


def _command(listing: Path) -> str:
    """Return the pip command for this Python, which may be the system's or an environment's."""
    pip = f"{quote(sys.executable)} -m pip install"
    if sys.prefix == sys.base_prefix:
        pip = f"PIP_BREAK_SYSTEM_PACKAGES=1 {pip} --user"
    return f"{pip} -r {quote(str(listing))}"
