"""The page in the browser, which is fed with plain arrays."""

from importlib.metadata import version
from importlib.util import find_spec

from arm_control.errors import ArmControlError

_VISER = "1.1"  # server.py guards this release, and must be tried with each new one.


def has_page() -> bool:
    """Whether the ``view`` extra is installed."""
    return not _lacking()


def require_page() -> None:
    """Raise if it is not."""
    if lacking := _lacking():
        raise ArmControlError(f"the page needs {lacking}: pip install 'arm_control[view]'")


def _lacking() -> str:
    if find_spec("viser") is None:
        return "the view extra"
    found = version("viser")
    return "" if found.startswith(f"{_VISER}.") else f"viser {_VISER}, and this is {found}"
