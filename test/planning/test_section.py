"""What there is to click on in RViz, and what a click means."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support import arm, from_text, point_near_home

from arm_control import Target, simulate
from arm_control.model.reading.rewriting import one_colour_a_link
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.section import reachable_triangles, section_of


@pytest.mark.parametrize("law", ["osc", "pd", "ilqr"])
@pytest.mark.parametrize(("share", "state"), [(0.045, "reached"), (-0.06, "unreachable")])
def test_a_point_near_the_plane_of_a_planar_arm_is_on_it(law, share, state):
    robot = arm("three_link")
    meant = point_near_home(robot)
    run = simulate(robot, law, clicked := meant + np.array([0, share * robot.survey.size, 0]))
    assert run.status.state == state and "plane" in run.status.message
    assert run.status.goal == tuple(clicked) and np.linalg.norm(run.tip[-1] - meant) < 1e-3


@pytest.mark.parametrize("name", ["two_link", "rpp", "panda", "iiwa"])
def test_the_section_stands_upright_and_its_marked_part_is_in_reach(name):
    robot = arm(name)
    section = section_of(robot)
    triangles = reachable_triangles(robot, section)
    assert abs(section.normal[2]) < 1e-9 and len(triangles) > 100
    assert np.abs((triangles - section.centre) @ section.normal).max() < 1e-9
    for centre in triangles.mean(axis=1)[::25]:
        assert IKSolver(robot, Target(centre), robot.home).finish().distance < 1e-3


def test_rviz_gets_one_colour_for_each_link_and_the_same_arm(tmp_path):
    robot = arm("three_link")
    before, after = robot.description.urdf, one_colour_a_link(robot.description.urdf)
    for link in ElementTree.fromstring(after).iter("link"):
        assert len({colour.get("rgba") for colour in link.iter("color")}) <= 1
    assert after.count("<visual>") == before.count("<visual>") and after != before
    assert np.allclose(
        from_text(tmp_path, after).mass_matrix(robot.home), robot.mass_matrix(robot.home)
    )
