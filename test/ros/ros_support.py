"""A rig that speaks to an arm as a user's program would."""

import numpy as np
from geometry_msgs.msg import Point, PointStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from benchmarks.rig import QUEUE, Rig


def seconds(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def point(x, y, z, frame=""):
    message = PointStamped(point=Point(x=float(x), y=float(y), z=float(z)))
    message.header.frame_id = frame
    return message


class Arm:
    """The topics of one arm."""

    def __init__(self, rig, robot, namespace=""):
        self.rig, self.robot, self.namespace = rig, robot, namespace
        self.states = rig.listen(JointState, self.topic("joint_states"))
        self._publishers = {}

    def topic(self, name):
        return f"/{self.namespace}/{name}".replace("//", "/")

    @property
    def now(self):
        return seconds(self.states[-1])

    @property
    def report(self):
        return self.rig.report("controller", self.namespace)

    @property
    def q(self):
        return self.positions(self.states[-1])

    @property
    def tip(self):
        return self.robot.tip_pose(self.q)[:3, 3]

    def positions(self, state):
        return np.array([state.position[state.name.index(name)] for name in self.robot.joint_names])

    def ready(self):
        self.rig.until(
            lambda: self.states and self.report.get("state") not in (None, "waiting", "stopped")
        )
        return self

    def wait(self, simulated):
        until = self.now + simulated
        self.rig.until(lambda: self.now >= until)

    def catch_up(self):
        """States queue while the rig is busy, so the last may be older than the last report."""
        count = len(self.states)
        self.rig.until(lambda: len(self.states) > count + QUEUE)

    def send(self, topic, message):
        if topic not in self._publishers:
            self._publishers[topic] = self.rig.node.create_publisher(
                type(message), self.topic(topic), 10
            )
        self.rig.until(self._publishers[topic].get_subscription_count)
        self._publishers[topic].publish(message)

    def send_until(self, topic, message, condition):
        """Repeat, as ros2 topic pub does: discovery may not yet be complete on the other side."""
        timer = self.rig.node.create_timer(0.1, lambda: self._publishers[topic].publish(message))
        self.send(topic, message)
        self.rig.until(condition)
        self.rig.node.destroy_timer(timer)

    def settled(self, target, within=1e-3):
        still = np.abs(self.states[-1].velocity).max() < 50 * within
        return still and np.linalg.norm(self.tip - target) < within

    def reach(self, target, within=1e-3):
        """Send a point, and return the simulated seconds until the tip has settled on it.

        They count from when the controller has the point: DDS can take seconds to find a publisher.
        """
        began = self.now

        def arrived():
            nonlocal began
            goal = [float(word) for word in self.report["target"].split()]
            taken = bool(goal) and np.allclose(goal, target)
            began = began if taken else self.now
            return taken and self.settled(target, within)

        self.send_until("target_point", point(*target), arrived)
        return self.now - began

    def set(self, node="arm_controller", **values):
        parameters = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        return self.rig.call(
            SetParameters, self.topic(f"{node}/set_parameters"), parameters=parameters
        ).results[-1]


class ArmRig(Rig):
    def arm(self, robot, name=None, namespace="", **settings):
        """Start a simulator and a controller, and wait until they are in touch."""
        settings |= {"robot": name or robot.name, "namespace": namespace}
        arm = Arm(self, robot, namespace)
        arm.simulator, arm.controller = (
            self.start(n, **settings) for n in ("simulator", "controller")
        )
        return arm.ready()

    def close(self):
        self.outputs = [process.output() for process in self.processes]
        super().close()
