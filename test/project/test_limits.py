"""The stated limits on files. Those that take long to read at the limit are in the benchmark."""

import pytest
from support import command

from benchmarks.limits import LIMITS, attempt

SLOW = ("Scene, values", "Mesh, triangles", "CSV, bytes")


@pytest.mark.parametrize("name", [name for name in LIMITS if name not in SLOW])
def test_a_file_at_a_limit_is_read(tmp_path, name):
    assert attempt(LIMITS[name], False, tmp_path)[0] == ""


@pytest.mark.parametrize("name", [name for name in LIMITS if name not in SLOW[::2]])
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, name):
    assert LIMITS[name].words in attempt(LIMITS[name], True, tmp_path)[0]


def test_a_csv_past_its_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "a.csv", "wb") as sparse:
        sparse.truncate(2**30 + 1)
    assert "limit of 1024 MiB" in command("report", tmp_path / "a.csv").stderr
