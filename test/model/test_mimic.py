"""Mimic joints on the chain, against Pinocchio's free model and the constraint's own algebra."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, Oracle, errors, from_text, random_chain, random_state

from arm_control import load_robot, plan_reach, simulate
from arm_control.maths.differences import jacobian
from arm_control.model.derivatives import effort_derivatives
from arm_control.model.dynamics import Dynamics
from arm_control.settings.vocabulary import CONTROLLERS
from arm_control.sim.plant import Plant

PALLETISER = ROOT / "test/robots/palletiser.urdf"


def coupled(seed):
    """A random chain whose last joint follows the first, which also has one follow it in turn."""
    text = random_chain(seed)
    first, middle, *_, last = re.findall(r'name="(j\d)" type="(?!fixed)', text)
    for name, mimic in (
        (last, f'"{middle}" multiplier="-0.7" offset="0.2"'),
        (first, f'"{last}" multiplier="2"'),
    ):
        text = re.sub(f'(<joint name="{name}"[^>]*>)', rf"\1<mimic joint={mimic}/>", text)
    return text


@pytest.mark.parametrize(
    "text", [PALLETISER.read_text(), coupled(6), coupled(7)], ids=["palletiser", "6", "7"]
)
def test_the_model_and_the_plant_are_the_constrained_dynamics(tmp_path, text):
    robot = from_text(tmp_path, text)
    free_text = re.sub("<mimic[^>]*>", "", text)
    free = from_text(tmp_path, free_text)
    oracle, rules = Oracle(free, free_text), {}
    for name, tag in re.findall(r'(?s)<joint name="(\w+)"(?:(?!</joint>).)*?<mimic([^>]*)>', text):
        rules[name] = {"multiplier": 1, "offset": 0, **dict(re.findall(r'(\w+)="([^"]*)"', tag))}

    def position(name, q):
        if name not in rules:
            return q[robot.joint_names.index(name)]
        return float(rules[name]["multiplier"]) * position(rules[name]["joint"], q) + float(
            rules[name]["offset"]
        )

    def whole(q):
        return np.array([position(name, q) for name in free.joint_names])

    G = np.array([whole(e) - whole(0 * e) for e in np.eye(robot.n)]).T
    q, dq, ddq = random_state(robot)
    u, close = G.T @ oracle.inverse_dynamics(whole(q), G @ dq, G @ ddq), {"atol": 1e-9, "rtol": 0}
    assert_allclose(robot.inverse_dynamics(q, dq, ddq), u, **close)
    assert_allclose(robot.mass_matrix(q), G.T @ oracle.mass_matrix(whole(q)) @ G, **close)
    for link in robot.mounts:
        assert_allclose(robot.link_pose(q, link), oracle.pose(whole(q), link), **close)
        assert_allclose(robot.jacobian(q, link), oracle.jacobian(whole(q), link) @ G, **close)
    numeric = jacobian(lambda x: robot.inverse_dynamics(*np.split(x, 2), ddq), np.r_[q, dq])
    assert_allclose(
        effort_derivatives(Dynamics(robot.bodies).update(q, dq), dq, ddq), numeric, atol=1e-5
    )
    plant = Plant(robot, 0.001)
    plant.reset(q, dq)
    plant.step(u)
    assert_allclose((plant.dq - dq) / 0.001, ddq, atol=1e-8)
    assert_allclose(plant.tip(), robot.tip_pose(plant.q)[:3, 3], **close)


def test_the_palletisers_tip_and_a_plan():
    robot = load_robot(PALLETISER)
    assert robot.joint_names == ["base", "shoulder", "elbow"]
    assert_allclose(robot.tip_pose([0, 0.5, 0.3])[:3, 3], [0.37695, 0, 0.28641], atol=1e-5)
    assert plan_reach(robot, robot.home, [0.3, 0.1, 0.25]).reached


@pytest.mark.parametrize("kind", CONTROLLERS)
@pytest.mark.parametrize(
    "options", [{}, {"plant": "realistic", "adapt": True}], ids=["ideal", "realistic"]
)
def test_every_controller_reaches_on_the_palletiser(kind, options):
    run = simulate(load_robot(PALLETISER), kind, [0.3, 0.1, 0.25], 4, **options)
    assert errors(run, [0.3, 0.1, 0.25])[-1] < 1e-3 and run.status.state == "reached"
