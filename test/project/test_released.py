"""Programs and files from earlier releases keep working. test/released/ holds samples of them."""

import importlib
import inspect
import operator
import re
import runpy

import numpy as np
import pytest
from support import ROOT

from arm_control import Motion, Target, load_robot
from arm_control.model.dynamics import Dynamics
from arm_control.moved import MOVED
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import ControlOptions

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


@pytest.mark.parametrize("name", ["python.md", "second/python.md"])
def test_the_released_python_page_runs(name):
    names, page = {}, (RELEASED / name).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    assert names["plan"].reached and names["again"].reached and names["cart"].converged


def test_parameter_files_of_version_1():
    assert resolve({"params_file": RELEASED / "reach.yaml"}).demo
    hardware = resolve({"params_file": RELEASED / "controller.yaml"})
    assert (hardware.state_timeout, hardware.coriolis, hardware.demo) == (0.1, False, False)
    hardware = resolve({"params_file": RELEASED / "second/controller.yaml"})
    assert hardware.adapt and hardware.hardware and not hardware.demo


@pytest.mark.parametrize("path", sorted(RELEASED.glob("second/*.txt")), ids=lambda path: path.stem)
def test_the_second_releases_examples_that_import_from_within_still_run(
    path, tmp_path, monkeypatch
):
    if "neural" in path.read_text(encoding="utf-8"):
        pytest.importorskip("nengo")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert (tmp_path / f"{path.stem}.png").exists()


def test_released_internals_still_do_their_jobs():
    from arm_control.control.guide import Guide
    from arm_control.control.limits import SATURATED
    from arm_control.control.safety import Safety

    from arm_control.control.status import assess

    robot, options, still = load_robot("two_link"), ControlOptions(), np.zeros(2)
    guide, safety = Guide(robot, 0.002, options, None), Safety(robot, 0.002, options)
    guide.assign(Target(joints=[0.1, 1]))
    q = guide.update(0.0, 0.0, robot.home, still).position
    assert assess(robot, guide, q, still, "", False).state == "reached" and q.tolist() == [0.1, 1]
    u = safety.apply(
        np.array([1e3, 0]), still, Dynamics(robot.bodies).update(q, still), q, still, 0
    )
    assert u[0] == 45 and safety.flags & SATURATED


def test_what_was_only_renamed_keeps_its_old_path():
    from arm_control.control.reference.courses.course import Course
    from arm_control.control.reference.courses.hold import Hold

    from arm_control.planning.ik.search import IKSolver, Search

    assert Course is Motion and issubclass(Hold, Motion) and Search is IKSolver
