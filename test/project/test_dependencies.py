"""A node says which of its dependencies is missing or too old."""

from importlib.metadata import version

import pytest

from arm_control import ArmControlError
from arm_control.ros.dependencies import require_dependencies


def test_each_package_that_will_not_do_is_named_with_the_cure(tmp_path):
    require_dependencies()
    listing = tmp_path / "requirements.txt"
    listing.write_text("# A note\n--constraint other.txt\nscipy>=1\nnumba>=99\nabsent_one\n")
    with pytest.raises(ArmControlError) as caught:
        require_dependencies(listing)
    problems, cure = str(caught.value).split(". Mend it with: ")
    assert problems == (
        f"numba {version('numba')} is too old, as numba>=99 is needed; absent_one is not installed"
    )
    assert "pip install" in cure and cure.endswith(f"-r {listing}")
