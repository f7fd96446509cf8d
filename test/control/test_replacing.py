"""Wherever a planned motion is left, the arm has a free way to rest. Coal is the judge."""

import numpy as np
import pytest
from support import arm

from arm_control import Box, Scene, Target, make_controller

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")

from arm_control.control.reference.motions.lines import LineOptions
from arm_control.control.reference.tasks import FollowLines
from benchmarks.arms import source
from benchmarks.drives import target_at
from benchmarks.hard_plant import STARTS
from benchmarks.judge import Judge

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
DT = 0.008


def swoop(robot, start, scene, leave=None, at=np.inf):
    """Return the positions of a fast arc that dips by 15 cm. ``leave`` is called ``at`` a step."""
    controller = make_controller("pd", robot, DT, command_interface="position", max_jerk=20)
    controller.set_scene(scene)
    tip = target_at(robot.tip_pose(start))
    arc = [
        Target(tip.position + shift, tip.orientation) for shift in ([0, 0.2, -0.15], [0, 0.4, 0])
    ]
    controller.set_target(FollowLines(arc, LineOptions(speed=1.5, arc=True)))
    rows, moved = [start], 0
    while len(rows) < 3 / DT:
        rows.append(controller.step(len(rows) * DT, rows[-1]))
        moved += controller.goal.proved
        if moved == at:
            leave(controller)
            moved += 1
    return np.array(rows)


@pytest.mark.parametrize("name", ["ur10", "iiwa"])
@pytest.mark.parametrize("how", ["stop", "go back"])
def test_an_arm_that_leaves_a_curve_as_it_swoops_over_a_table_does_not_touch_it(name, how):
    robot, start = arm(name), np.array(STARTS[name], float)
    judge, free = Judge(robot, source(name)[0]), swoop(robot, start, Scene([]))
    lowest = np.argmin([robot.tip_pose(q)[2, 3] for q in free])
    place = robot.tip_pose(free[lowest])[:3, 3] - [0, 0, 0.08]
    while judge.among([Box([0.3, 0.8, 0.02], place)]).distance(free[lowest]) > 0.004:
        place[2] += 0.001
    scene = Scene([Box([0.3, 0.8, 0.02], place)])

    def leave(controller):
        controller.stop() if how == "stop" else controller.set_target(Target(joints=start))

    began = np.abs(free - start).max(axis=1).nonzero()[0][0]
    for early in (8, 16, 24):
        rows = swoop(robot, start, scene, leave, lowest - began - early)
        assert np.abs(rows - start).max() > 0.1 and np.abs(rows[-1] - free[-1]).max() > 0.05
        assert not any(judge.collides(q) for q in rows[::2])
