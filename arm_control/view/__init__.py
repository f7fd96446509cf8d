"""The page in the browser, which is fed with plain arrays."""

from importlib.util import find_spec

from arm_control.errors import ArmControlError


def has_page() -> bool:
    """Whether the ``view`` extra is installed."""
    return find_spec("viser") is not None


def require_page() -> None:
    """Raise if it is not."""
    if not has_page():
        raise ArmControlError("the page needs the view extra: pip install 'arm_control[view]'")
