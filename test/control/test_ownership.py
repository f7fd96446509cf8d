"""A stage writes its own state and nothing else: not another's, nor what it was given."""

import enum
from collections import deque

import numpy as np
import pytest
from support import arm, blocked_way

from arm_control import Controller, Robot, Scene, Target, Trajectory, make_controller, simulate
from arm_control.control.laws.pd import JointPD
from arm_control.geometry.world import World

STAGES = ("estimator", "monitor", "reference", "protection", "output")
SHARED = (Robot, World, Scene, Controller, enum.Enum, type)  # A world's workspace is anyone's.


def slots(value):
    return [(name, getattr(value, name)) for name in getattr(value, "__slots__", ())]


def contents(value, path, seen):
    """Every number that can be reached from a value, by the first path that leads to it."""
    if isinstance(value, int | float | str | np.generic | None):
        yield path, repr(value)
    elif id(value) not in seen and not isinstance(value, SHARED):
        seen[id(value)] = value
        if isinstance(value, np.ndarray):
            yield path, value.tobytes()
        elif isinstance(value, tuple | list | deque):
            for k, item in enumerate(value):
                yield from contents(item, f"{path}[{k}]", seen)
        else:
            for name, item in vars(value).items() if hasattr(value, "__dict__") else slots(value):
                yield from contents(item, f"{path}.{name}", seen)


def guard(controller, every=7):
    """Have each stage, at every few steps, assert that all the others are as they were."""

    def state():
        seen = {}  # What a stage only refers to is found first in the earlier one that owns it.
        return {k: v for n in STAGES for k, v in contents(getattr(controller.pipeline, n), n, seen)}

    def watched(name, call):
        def run(*given):
            if round(controller.last.estimate.t / controller.dt + 0.25, 0) % every:
                return call(*given)
            theirs = [each for each in given if isinstance(each, np.ndarray)]
            before, copies = state(), [each.copy() for each in theirs]
            result = call(*given)
            after = state()
            changed = {k for k in before.keys() & after.keys() if before[k] != after[k]}
            assert not (foreign := {k for k in changed if not k.startswith(name)}), (
                f"{name} wrote {foreign}"
            )
            assert all(map(np.array_equal, theirs, copies)), f"{name} wrote to its arguments"
            return result

        return run

    for name in STAGES:
        stage = getattr(controller.pipeline, name)
        stage.update = watched(name, stage.update)
    controller.effort = watched("the law", controller.effort)
    return controller


@pytest.mark.parametrize("law", ["pd", "osc", "lqr", "ilqr", "impedance"])
def test_no_stage_writes_anothers_state(law):
    robot, (start, goal, scene) = arm("ur5"), blocked_way("ur5")
    tasks = [
        robot.tip_pose(goal)[:3, 3],
        Trajectory([0.3], [start]),
        Target(robot.tip_pose(start)[:3, 3], wrench=[0, 0, -5]),
        None,
    ]
    learner = {"adapt": True} if law != "lqr" else {"integral_gain": 10}
    soft = {"stiffness": 0} if law == "impedance" else {}
    controller = guard(make_controller(law, robot, contact_limit=150, **learner, **soft))
    simulate(
        robot, controller, lambda t: tasks[max(int(t / 0.3) - 3, 0)], 2.1, start, scene=scene,
        plant="realistic", push=lambda t: [0, 0, 1500 * (t > 2), 0, 0, 0],
    )  # fmt: skip
    assert controller.status.task == 3 and controller.collided


@pytest.mark.parametrize("victim", ["estimator", "reference"])
def test_the_guard_catches_a_law_that_does(victim):
    class Meddling(JointPD):
        def effort(self, t, q, dq, setpoint):
            (self.estimator.joints["smooth"] if victim == "estimator" else setpoint.joints)[0] += (
                1e-3
            )
            return super().effort(t, q, dq, setpoint)

    robot = arm("two_link")
    with pytest.raises(AssertionError, match=f"the law wrote .*{victim}"):
        simulate(robot, guard(Meddling(robot, 0.002)), [0.4, 0, 0], 0.1)
