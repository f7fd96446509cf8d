"""The tests work with only the packages that the ROS way installs, as under ``colcon test``."""

import os
import subprocess
import sys

import pytest
from support import ROOT

OPTIONAL = (
    *("mujoco", "pinocchio", "coal", "crocoddyl", "example_robot_data", "nengo", "viser"),
    *("websockets", "playwright", "mink"),
)
HIDING = f"""
from importlib.machinery import PathFinder

find = PathFinder.find_spec
hidden = {OPTIONAL}
PathFinder.find_spec = classmethod(lambda _, name, *to: None if name in hidden else find(name, *to))
"""
SAMPLE = (
    "test/arm/test_calls.py::test_many_additions_build_one_world",
    "test/arm/test_driver_faults.py::test_no_bad_state_turns_into_motion[simulated-position]",
    "test/ros/test_faults.py::test_the_simulator_holds_waits_and_steps_once_for_each_answer",
    "test/settings",
)


@pytest.mark.parametrize("words", [("--collect-only", "test"), SAMPLE], ids=["all", "sample"])
def test_the_tests_are_collected_and_run_without_the_optional_packages(tmp_path, words):
    (tmp_path / "sitecustomize.py").write_text(HIDING)
    folders = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}

    def run(*command):
        return subprocess.run(
            [sys.executable, *command], env=variables | {"PYTHONPATH": folders}, cwd=ROOT,
            capture_output=True, text=True, timeout=250,
        )  # fmt: skip

    assert "ModuleNotFoundError" in run("-c", "import mujoco").stderr
    result = run("-m", "pytest", "-q", "-p", "no:cacheprovider", *words)
    assert result.returncode == 0, result.stdout[-3000:]
