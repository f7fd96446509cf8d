"""Comparing laws of one's own, and telling a recording's laws apart."""

import json
from argparse import Namespace

import numpy as np
import pytest
from support import arm, point_near_home

from arm_control import Arm, ArmControlError, Controller, Target, compare, simulate
from arm_control.cli import logs, offline


class Soft(Controller):
    def effort(self, t, q, dq, setpoint):
        terms = self.dynamics
        return terms.bias + terms.M @ (25 * (setpoint.position - q) - 10 * dq)


class Limp(Controller):
    def effort(self, t, q, dq, setpoint):
        return self.dynamics.gravity


def test_laws_of_every_kind_run_on_given_targets(tmp_path):
    robot = arm("two_link")
    targets = [point_near_home(robot), Target(joints=robot.home - 0.2)]
    laws = ["pd", Soft, Soft(robot, 0.004), f"{__name__}:Limp"]
    table = compare(robot, laws, targets, duration=0.6, kp=200)
    assert list(table.metrics) == ["pd", "Soft", "Soft 2", laws[3]]
    alone = simulate(robot, "pd", targets[1], 0.6, kp=200)
    assert table.runs["pd"][1].q == pytest.approx(alone.q) and len(table.runs["Soft 2"][0].t) == 150
    errors = [each.final_error for each in table.metrics.values()]
    assert errors[0] < errors[1] < errors[3]
    assert str(table).splitlines()[1].split()[3:] == [f"{1e3 * each:.2f}" for each in errors]
    compare(robot, {"$one": "pd"}, targets[0], duration=0.1).plot(tmp_path / "one.svg")
    assert "<svg" in (tmp_path / "one.svg").read_text()
    with pytest.raises(ArmControlError, match="must end in one of"):
        table.plot(tmp_path / "table.txt")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"laws": []}, "at least one law"),
        ({"targets": []}, "at least one law and one target"),
        ({"laws": [Controller]}, "defines effort"),
        ({"laws": ["pd", "oscc"]}, "oscc"),
        ({"targets": [[1, 2]]}, "position"),
        ({"kpp": 1}, "kpp"),
        ({"laws": ["pd"], "controller": "osc"}, "would be ignored"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ArmControlError, match=message):
        compare(arm("two_link"), **arguments)


@pytest.mark.parametrize(
    "words",
    [
        ["controller:=[{0}:Soft, {0}:Limp]", "target:=[[0.3,0,0.1], [0.3,0,-0.1]]"],
        [
            "controller:={0}:Soft",
            "controller:={0}:Limp",
            "target:=[0.3,0,0.1]",
            "target:=0.3,0,-0.1",
        ],
    ],
)
def test_the_command_takes_lists(words, capsys):
    words = [word.format(__name__) for word in words]
    offline.compare([*words, "duration:=0.02"], Namespace(json=True, plot=None))
    result = json.loads(capsys.readouterr().out)
    assert list(result["controllers"]) == [f"{__name__}:Soft", f"{__name__}:Limp"]
    assert result["targets"] == [[0.3, 0, 0.1], [0.3, 0, -0.1]]


def test_a_report_tells_apart_laws_that_were_switched_within_one_task(tmp_path, capsys):
    pytest.importorskip("mcap")
    bag = str(tmp_path / "bag")
    with Arm.simulated("two_link", controller="pd", record=bag) as robot:
        robot.move_to(point_near_home(robot.robot), wait=False)
        robot.wait(0.2)
        robot.set(controller="osc")
        switched = robot.time
        robot.wait(1.0)
    logs.report([bag], Namespace(json=True, plot=None, gif=None))
    first, second = json.loads(capsys.readouterr().out)["controllers"]
    assert (first["controller"], second["controller"]) == ("pd", "osc")
    assert first["end"] == second["start"] == pytest.approx(switched, abs=0.11)
    assert first["final_error"] > 0.01 and np.isclose(second["final_error"], 0, atol=1e-3)
    logs.report([bag], Namespace(json=False, plot=None, gif=None))
    assert [row.split()[0] for row in capsys.readouterr().out.splitlines()[-2:]] == ["pd", "osc"]
