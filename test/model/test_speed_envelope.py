"""A URDF with the traits of a Franka FR3's: speeds that depend on position, and sensors' links."""

import numpy as np
import pytest
from support import from_text, text_of

from arm_control import ArmControlError, Target, make_controller, simulate

DECELERATION, OFFSET = 2.585, 0.25
ENVELOPE = (
    f'<position_based_velocity_limits deceleration_limit="{DECELERATION}" '
    f'velocity_offset="{OFFSET}"/>'
)


def with_tag(tag):
    return text_of("three_link").replace("<limit ", f"{tag}<limit ")


def test_a_move_to_a_limit_keeps_within_the_speeds_that_the_position_allows(tmp_path):
    plain = from_text(tmp_path, with_tag(""), name="plain.urdf")

    def excess(robot):
        goal = Target(joints=[0.3, robot.upper[1], 0.3])
        controller = make_controller("pd", robot, reference="smooth")
        run = simulate(robot, controller, goal, 4.0, [0.3, 0, 0.3])
        assert run.q[-1, 1] > plain.upper[1] - 0.06
        distance = np.maximum(plain.upper[1] - run.q[:, 1], 0)
        return (run.dq[:, 1] - np.maximum(np.sqrt(2 * DECELERATION * distance) - OFFSET, 0)).max()

    assert excess(plain) > 0.1
    assert excess(from_text(tmp_path, with_tag(ENVELOPE))) < 0


@pytest.mark.parametrize("slip", [("deceleration_limit", "deceleration"), ("0.25", "fast")])
def test_a_malformed_envelope_is_refused_with_its_line(tmp_path, slip):
    with pytest.raises(ArmControlError, match=r"line \d+"):
        from_text(tmp_path, with_tag(ENVELOPE.replace(*slip)))


def test_an_accelerometers_link_is_no_candidate_for_the_tip(tmp_path):
    sensor = """<link name="link1_accelerometer_top"/><joint name="top" type="fixed">
        <parent link="forearm"/><child link="link1_accelerometer_top"/></joint></robot>"""
    text = text_of("two_link").replace("tool0", "link8").replace("</robot>", sensor)
    assert from_text(tmp_path, text).tip == "link8"
