"""This package has transforms, small linear algebra, discretisation and the kernel compiler."""

import sys
from importlib.util import find_spec


def _import_numba_past_an_old_coverage() -> None:
    """numba fails to import beside a ``coverage`` older than 7.6.1, such as Ubuntu 24.04's."""
    if "numba" in sys.modules or "coverage" in sys.modules or not find_spec("coverage"):
        return
    from importlib.metadata import distributions

    versions = [found.version.split(".") for found in distributions(name="coverage")]
    if not versions or [int(x) for x in versions[0][:3] if x.isdigit()] < [7, 6, 1]:
        sys.modules["coverage"] = None  # type: ignore[assignment]
        try:
            import numba  # noqa: F401
        finally:
            del sys.modules["coverage"]


_import_numba_past_an_old_coverage()
