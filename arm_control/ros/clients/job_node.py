"""This module lets the live page see a job's state, and have the job run again."""

from typing import Any

import rclpy
from std_msgs.msg import String
from std_srvs.srv import Trigger

from arm_control.ros.messages.plain import LATCHED

JOB_STATE = "arm_job/state"
JOB_RUN = "arm_job/run"
_RUNNING = "running"


class JobNode:
    """Publishes the state of a job, which begins as running, and takes requests to run it."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._state = ""
        self._asked = False
        self._states = node.create_publisher(String, JOB_STATE, LATCHED)
        node.create_service(Trigger, JOB_RUN, self._serve)
        self.announce_start()

    def announce_start(self) -> None:
        """Publish that the job is running."""
        self._publish(_RUNNING)

    def announce_end(self, exit_code: int) -> str:
        """Publish and return "done" if the job's exit code is 0, and otherwise "failed"."""
        self._publish("failed" if exit_code else "done")
        return self._state

    def take_request(self) -> bool:
        """Answer a request, if one has come, and return whether the job is to run again."""
        rclpy.spin_once(self._node, timeout_sec=0.0)
        asked = self._asked
        self._asked = False
        return asked

    def _serve(self, _: Any, response: Trigger.Response) -> Trigger.Response:
        self._asked = response.success = self._state != _RUNNING
        response.message = "the job runs again" if self._asked else "the job is still running"
        return response

    def _publish(self, state: str) -> None:
        self._state = state
        self._states.publish(String(data=state))
