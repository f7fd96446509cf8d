"""The manual says what the code does. test/ros/test_graph.py checks its topics."""

import dataclasses
import re
import runpy

import pytest
from support import ROOT, documented

import arm_control
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import ControlOptions, PlantOptions, RunOptions, describe

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("heading", "group"),
    [
        ("What runs", RunOptions),
        ("Controller options", ControlOptions),
        ("The simulated plant", PlantOptions),
    ],
)
def test_every_setting_is_documented_as_declared(heading, group):
    declared = [[f"`{field.name}`", *describe(field)] for field in dataclasses.fields(group)]
    assert documented(heading) == declared


def test_the_sample_parameter_file_loads(tmp_path):
    (tmp_path / "sample.yaml").write_text(*blocks("docs/interface.md", "yaml"))
    assert resolve({"params_file": tmp_path / "sample.yaml"}).reach_time == 0.6


def test_the_python_page_runs():
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert names["plan"].reached and names["again"].reached and names["cart"].converged
    assert len(names["way"].q) > 2


def test_the_python_in_the_readme_is_the_example():
    """test/arm/ runs it."""
    (shown,) = blocks("README.md", "python")
    assert (ROOT / "examples/pick_and_place.py").read_text(encoding="utf-8").endswith(shown)


def test_the_law_on_the_page_of_controllers_is_the_example():
    """test_examples.py runs it."""
    (shown,) = blocks("docs/controllers.md", "python")
    assert shown in (ROOT / "examples/damped_least_squares.py").read_text(encoding="utf-8")


def test_the_page_on_jobs_runs():
    names = {}
    exec("\n".join(blocks("docs/jobs.md", "python")), names)
    assert names["touched"] == pytest.approx(0.2, abs=0.015)
    assert names["state"] == "unreachable"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_pictures_are_used_small_and_remade_by_the_script():
    pictures, script = list(ROOT.glob("docs/pictures/*")), (ROOT / "scripts/pictures").read_text()
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert all(path.name in text and path.stem in script for path in pictures)
    assert 0 < sum(path.stat().st_size for path in pictures) < 3e6


def test_the_api_reference_is_that_of_the_docstrings():
    page = runpy.run_path(str(ROOT / "scripts/api.py"))["page"]()
    assert page + "\n" == (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(arm_control.__all__) <= set(re.findall(r"(?m)^### (\w+)", page))
