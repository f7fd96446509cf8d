"""The quickest motion between two states, at the edges of what Ruckig takes."""

import numpy as np
import pytest
from support import arm

from arm_control.planning.timing.curves import at_rest, for_line, quickest, straight
from arm_control.planning.timing.limits import limits_of
from arm_control.settings.vocabulary import ControlOptions

ROBOT = arm("three_link")
LIMITS = limits_of(ROBOT, ControlOptions(max_speed=0.5))


@pytest.mark.parametrize("away", [0.0, 1e-16, 1e-14, 1e-11, 1e-7])
def test_a_moving_arm_comes_back_soon_to_a_goal_that_it_is_passing(away):
    state, goal = at_rest(ROBOT.home), ROBOT.home + away
    state[1] = 0.1
    curve = quickest(0.0, state, at_rest(goal), for_line(ROBOT, LIMITS, state[0], goal))
    assert curve.ends < 1 and np.array_equal(curve.end, goal)


def test_a_motion_of_days_is_too_long_for_ruckig_but_can_be_straight():
    slow, ends = LIMITS._replace(speed=np.full(3, 1e-6)), (ROBOT.home, ROBOT.home + 0.5)
    assert quickest(0.0, *map(at_rest, ends), slow) is None
    assert straight(0.0, *ends, slow).ends == pytest.approx(5e5)
