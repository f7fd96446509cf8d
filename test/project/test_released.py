"""Programs and files from earlier releases keep working. test/released/ holds samples of them."""

import importlib
import inspect
import operator
import re

import pytest
from support import ROOT

from arm_control.moved import MOVED
from arm_control.settings.sources import resolve

RELEASED = ROOT / "test/released"
MODULES = [line.split() for line in (RELEASED / "names.txt").read_text().splitlines()[1:]]


@pytest.mark.parametrize("row", MODULES, ids=lambda row: row[0])
def test_released_names_keep_their_paths_and_arguments(row):
    try:
        module = importlib.import_module(f"arm_control.{row[0]}")
    except ImportError as error:
        if not row[0].startswith("ros.") or "arm_control" in (error.name or "arm_control"):
            raise
        pytest.skip(f"needs {error.name}")
    for entry in row[1:]:
        name, _, listed = entry.partition("(")
        found = operator.attrgetter(name)(module)
        if listed:
            old = re.findall(r"[*\w]+", listed)
            new = {k: v for k, v in inspect.signature(found).parameters.items() if k != "self"}
            positional = [word for word in old if word[0] != "*"]
            assert list(new)[: len(positional)] == positional, entry
            assert {word.lstrip("*") for word in old} <= set(new), entry
            for added in set(new) - {word.lstrip("*") for word in old}:
                optional = new[added].default is not inspect.Parameter.empty
                assert optional or "VAR" in new[added].kind.name, entry


def test_an_old_path_gives_the_very_module_that_took_its_place():
    from arm_control.control import pd
    from arm_control.control.laws import pd as moved

    assert pd is moved and moved.__spec__.name == "arm_control.control.laws.pd"
    assert {old for old in MOVED if ":" not in old} <= {row[0] for row in MODULES}
    with pytest.raises(ImportError):
        from arm_control.control.trajectory import Nothing  # noqa: F401


def test_the_released_python_page_runs():
    names, page = {}, (RELEASED / "python.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    assert names["plan"].reached and names["again"].reached and names["cart"].converged


def test_parameter_files_of_version_1():
    assert resolve({"params_file": RELEASED / "reach.yaml"}).demo
    hardware = resolve({"params_file": RELEASED / "controller.yaml"})
    assert (hardware.state_timeout, hardware.coriolis, hardware.demo) == (0.1, False, False)
