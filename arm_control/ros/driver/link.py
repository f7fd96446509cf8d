"""This module is the controller's side of the link to its driver."""

from importlib.util import find_spec
from typing import Any

from arm_control.ros.driver.decisions import Driver
from arm_control.ros.driver.lookout import DriverFinder
from arm_control.ros.driver.watchdog import Watchdog
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.settings.vocabulary import Settings, takes_trajectories

LOOKING = Driver("looking for the driver")
"""The verdict that stands until the driver has been judged."""


class Link:
    """Keeps the verdict on the driver up to date, logs its changes, and feeds the watchdog.

    Args:
        node: The controller's ROS node.
        joints: The names of the arm's joints, in the order of the commands.
        settings: The node's settings.
        commands: The publisher, which is given the topic that the driver takes.

    Attributes:
        driver: The latest verdict.
        watchdog: The process that has the arm held when commands end, if one was started.
    """

    def __init__(
        self, node: Any, joints: list[str], settings: Settings, commands: CommandPublisher
    ) -> None:
        self._node = node
        self._commands = commands
        self._joints = joints
        self._lookout = DriverFinder(node)
        self.driver = LOOKING
        # On hardware the watchdog starts now, so that it is ready by the first command.
        early = settings.hardware and find_spec("controller_manager_msgs")
        self.watchdog = Watchdog() if early else None

    def look(self, settings: Settings) -> None:
        """Judge the driver afresh. Call this method on the executor's thread."""
        driver = self._lookout.look(settings, self._joints)
        if driver is None:  # A new subscriber does not stop a running arm.
            driver = LOOKING if self.driver.waiting else self.driver
        if driver.handover and not (self.watchdog and self.watchdog.running):
            self.watchdog = Watchdog()
        if driver.takes_efforts and not driver.waiting:
            self._commands.open(driver.topic)
        log = self._node.get_logger()
        before = self.driver
        self.driver = driver
        if driver.at_exit != before.at_exit and driver.at_exit and not driver.simulated:
            if driver.handover or takes_trajectories(driver.topic):
                log.info(f"at exit, {driver.at_exit}")
            else:
                log.warning(f"at exit, {driver.at_exit}")

    def beat(self, timeout: float) -> None:
        """Tell the watchdog that the loop is sound. Call this method on the loop's thread.

        Args:
            timeout: How long the watchdog is to wait for the next beat, in s.
        """
        if self.watchdog:
            self.watchdog.tell(self.driver.handover, timeout, not self.driver.waiting)
