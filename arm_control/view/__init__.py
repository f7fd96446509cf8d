"""The live page in the browser, which is fed with plain arrays."""

from importlib.metadata import version
from importlib.util import find_spec

from arm_control.errors import ArmControlError

# The release of viser that server.py guards. The guard must be tried with each new release.
_VISER = "1.1"


def has_page() -> bool:
    """Return whether the ``view`` extra is installed, with a supported version of viser."""
    return not _lacking()


def require_page() -> None:
    """Raise `ArmControlError` unless `has_page` is true."""
    if lacking := _lacking():
        raise ArmControlError(f"the page needs {lacking}: pip install 'arm_control[view]'")


def _lacking() -> str:
    """Name what must be installed for the page, or return an empty string."""
    if find_spec("viser") is None:
        return "the view extra"
    found = version("viser")
    return "" if found.startswith(f"{_VISER}.") else f"viser {_VISER}, and this is {found}"
