"""This module is the watchdog's program, which switches ros2_control's controllers."""

import sys
from contextlib import suppress
from functools import cache
from typing import Any

from controller_manager_msgs.srv import ListControllers, SwitchController

from arm_control.ros.clients.session import call, client_node
from arm_control.ros.driver.decisions import Handover
from arm_control.ros.driver.watchdog import watch

# The timeout of a service call, in s. With braking, it is within the 10 s that ros2 launch allows a
# node to end.
_CALL_TIMEOUT = 3.0


def main() -> None:
    """Watch the controller that has the other end of stdin."""
    with client_node("arm_watchdog", "") as node:

        @cache
        def clients(manager: str) -> tuple[Any, Any]:
            return (
                node.create_client(SwitchController, f"{manager}/switch_controller"),
                node.create_client(ListControllers, f"{manager}/list_controllers"),
            )

        def prepare(handover: Handover) -> None:
            clients(handover.manager)

        def switch(handover: Handover) -> None:
            switcher, lister = clients(handover.manager)
            reply = call(
                node,
                switcher,
                _CALL_TIMEOUT,
                activate_controllers=[handover.activate],
                deactivate_controllers=[handover.deactivate],
                activate_asap=True,
                strictness=SwitchController.Request.STRICT,
            )
            held = reply and reply.ok
            if reply and not held and (listing := call(node, lister, _CALL_TIMEOUT)):
                states = {each.name: each.state for each in listing.controller}
                held = states.get(handover.deactivate) != "active"  # Someone else has switched.
                handover = handover._replace(activate="another controller")
            why = "refused the switch" if reply else "did not answer"
            failed = f"error: the arm is NOT held: {handover.manager} {why}"
            with suppress(OSError):  # The terminal may have gone with the controller.
                print(
                    f"the arm is handed to {handover.activate}" if held else failed, file=sys.stderr
                )

        watch(sys.stdin.fileno(), prepare, switch)


if __name__ == "__main__":
    main()
