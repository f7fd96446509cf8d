"""A robot that shares no code with arm_control, and behaves like a ros2_control driver.

It repeats the last effort for ever, and speaks only joint_states, effort_controller/commands and
robot_description. Arguments: a URDF file, then any of the quirks below.
"""

import contextlib
import itertools
import signal
import sys
from pathlib import Path

import numpy as np
import pinocchio
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

DT = 0.004
urdf, quirks = Path(sys.argv[1]).read_text(), sys.argv[2:]
model = pinocchio.buildModelFromXML(urdf)
data, names = model.createData(), list(model.names)[1:]
q, dq, commands = np.linspace(0.3, 0.9, model.nq), np.zeros(model.nq), []

rclpy.init()
node = rclpy.create_node("bare_plant")
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_publisher(String, "robot_description", latched).publish(String(data=urdf))
publishers = [node.create_publisher(JointState, "joint_states", 10) for _ in range(2)]
# Its own clock: a busy machine drops ticks, and the wall's time would then belie its motion.
stamps = itertools.count(node.get_clock().now().nanoseconds, round(DT * 1e9))


def take(message):
    commands[:] = [np.array(message.data)]


def listen():
    node.create_subscription(Float64MultiArray, "effort_controller/commands", take, 1)


def step():
    while cues:
        cues.pop()()
    for u in commands * 4:
        dq[:] += DT / 4 * pinocchio.aba(model, data, q, dq, u)
        q[:] += DT / 4 * dq
    joints = [("gripper", 0.0, 0.0), *reversed(list(zip(names, q, dq, strict=True)))]
    parts = [joints[:2], joints[2:]] if "split" in quirks else [joints]
    stamp = Time(nanoseconds=next(stamps)).to_msg()
    for publisher, part in zip(publishers, parts, strict=False):
        name, position, velocity = map(list, zip(*part, strict=True))
        message = JointState(name=name, position=position)
        if "no_velocity" not in quirks:
            message.velocity = velocity
        if "zero_stamps" not in quirks:
            message.header.stamp = stamp
        publisher.publish(message)


cues = [] if "late" in quirks else [listen]  # A late one begins to listen at SIGUSR1.
signal.signal(signal.SIGUSR1, lambda *_: cues.append(listen))
node.create_timer(DT, step)
with contextlib.suppress(ExternalShutdownException, RuntimeError):
    rclpy.spin(node)
