"""Reading and writing joint states, against rclpy's own serialisation."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from support import arm

from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import stamp
from arm_control.ros.transport.wire import Decoder, Encoder, Joints


def as_message(joints):
    message = JointState(
        name=joints.name, position=joints.position, velocity=joints.velocity, effort=joints.effort
    )
    message.header.stamp, message.header.frame_id = stamp(joints.stamp), joints.frame
    return message


def test_any_message_is_read_and_written_as_rclpy_would():
    rng, decode = np.random.default_rng(0), Decoder()
    for _ in range(300):
        names = ["".join(rng.choice(list("abé"), rng.integers(5))) for _ in range(rng.integers(4))]
        frame, counts, encode = "f" * rng.integers(4), rng.integers(3, size=3), Encoder()
        for _ in range(2):
            numbers = [tuple(rng.normal(size=count).tolist()) for count in counts]
            joints = Joints(int(rng.integers(2**60)), frame, names, *numbers)
            assert decode(serialize_message(as_message(joints))) == joints
            assert deserialize_message(encode(joints), JointState) == as_message(joints)


def read(assembler, t, velocity=(), **positions):
    joints = Joints(round(t * 1e9), "", list(positions), list(positions.values()), velocity, ())
    return assembler.read([serialize_message(as_message(joints))], now=100.0)


def test_a_state_is_complete_when_every_joint_is_new():
    state = StateAssembler(arm("two_link"))
    assert read(state, 1, elbow=2.0, finger=math.nan) is News.NOTHING and state.missing() == [
        "shoulder"
    ]
    assert read(state, 1, shoulder=1.0) is News.STATE and state.q.tolist() == [1, 2]
    assert read(state, 1, shoulder=1.0) is News.REPEAT
    assert read(state, 0.9, shoulder=0.0, elbow=0.0) is News.NOTHING
    assert read(state, 0, shoulder=1.0, elbow=2.0) is News.STATE and state.t == 100


def test_efforts_are_gathered_from_split_states():
    state = StateAssembler(arm("two_link"))
    for name, effort in (("shoulder", 3.0), ("elbow", -2.0), ("finger", 9.0)):
        joints = Joints(10**9, "", [name], [0.0], (), [effort])
        state.read([serialize_message(as_message(joints))], now=100.0)
    assert state.effort.tolist() == [3, -2]


def test_velocity_is_estimated_across_a_wrap():
    state = StateAssembler(arm("two_link"))
    for t in np.arange(1, 2, 0.01).tolist():
        read(state, t, [math.nan] * 2, shoulder=math.remainder(2 * t, math.tau), elbow=-t)
    assert state.estimates_velocity
    assert [*state.q, *state.dq] == pytest.approx([2 * t, -t, 2, -1])


def test_unstamped_states_that_are_read_together_give_the_true_velocity():
    state, sent = StateAssembler(arm("two_link")), 0
    for count in (1, 1, 10, 1, 4, 7):
        steps, sent = range(sent + 1, sent + count + 1), sent + count
        batch = [Joints(0, "", ["shoulder", "elbow"], [0.01 * i, 0.0], (), ()) for i in steps]
        state.read([serialize_message(as_message(joints)) for joints in batch], now=0.004 * sent)
        assert sent == 1 or state.dq == pytest.approx([2.5, 0])


def test_a_lost_velocity_is_noticed():
    state = StateAssembler(arm("two_link"))
    assert read(state, 1.2, [1.0, 0.0], shoulder=1.0, elbow=0.0) is News.STATE
    assert read(state, 1.3, [math.nan, 0.0], shoulder=1.0, elbow=0.0) is News.NOT_FINITE
    assert state.not_finite_at == pytest.approx(1.3) and state.t == pytest.approx(1.2)
