"""Files from earlier releases keep opening. test/released/ holds one of each version.

Calibrations, run CSVs and recordings are opened by the tests of their readers.
"""

from support import ROOT

from arm_control.settings.sources import resolve

RELEASED = ROOT / "test/released"


def test_parameter_files_of_version_1():
    assert resolve({"params_file": RELEASED / "reach.yaml"}).demo
    hardware = resolve({"params_file": RELEASED / "controller.yaml"})
    assert (hardware.state_timeout, hardware.coriolis, hardware.demo) == (0.1, False, False)
    hardware = resolve({"params_file": RELEASED / "second/controller.yaml"})
    assert hardware.adapt and hardware.hardware and not hardware.demo
