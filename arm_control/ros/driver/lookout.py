"""Asking the ROS graph, and ros2_control, who takes the commands."""

import math
import time
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.srv import GetParameters

from arm_control.ros.driver.decisions import Driver, Managed, Subscriber, Wanted, drives, judge
from arm_control.settings.vocabulary import takes_trajectories

_UNNAMED = "_NODE_NAME_UNKNOWN_"  # Until a node is discovered, and for ever if it is not ROS.
_PATIENCE = 2.0  # s for a new subscriber to answer; discovery takes under one on a busy machine
_RESEND = 0.5  # s. A reply is lost if its server has yet to discover us.


class _Question:
    """A service call that never blocks."""

    def __init__(self, node: Any, kind: Any, service: str, **request: Any) -> None:
        self.client, self._request = node.create_client(kind, service), kind.Request(**request)
        self._future: Any = None
        self._sent = -math.inf
        self.answer: Any = None

    def ask(self, now: float) -> None:
        """Send it again, unless the last one may still be answered."""
        pending = self._future is not None and not self._future.done()
        if (not pending or now - self._sent > _RESEND) and self.client.service_is_ready():
            if pending:
                self.client.remove_pending_request(self._future)
            self._future, self._sent = self.client.call_async(self._request), now
            self._future.add_done_callback(self._take)

    def _take(self, future: Any) -> None:
        self.answer = future.result()


class Lookout:
    """Call `look` several times a second, on the executor's thread."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._seen: dict[str, float] = {}
        self._all_named = time.monotonic()
        # Clients are kept for ever: see transport/deadline.py.
        self._parameters: dict[str, _Question] = {}
        self._listings: dict[str, _Question] = {}
        self._listing: Any = None
        if find_spec("controller_manager_msgs"):
            from controller_manager_msgs.srv import ListControllers

            self._listing = ListControllers

    def look(self, wanted: Wanted) -> Driver | None:
        """The verdict; None while a new subscriber has yet to say what it is."""
        now, bare = time.monotonic(), self._subscribers(wanted.topic)
        for gone in self._seen.keys() - bare:
            del self._seen[gone]
            for question in (self._parameters[gone], *self._listings.values()):
                question.answer = None  # Another of the same name may come.
        found = [self._describe(name, now, not takes_trajectories(wanted.topic)) for name in bare]
        named = [name.rpartition("/")[2] for name in self._subscribers("joint_commands")]
        self._all_named = self._all_named if _UNNAMED in named else now
        if None in found or (_UNNAMED in named and now - self._all_named < _PATIENCE):
            return None
        return judge(wanted, named, [each for each in found if each])

    def _subscribers(self, topic: str) -> list[str]:
        """The full names of those that could be drivers."""
        infos = self._node.get_subscriptions_info_by_topic(self._node.resolve_topic_name(topic))
        return sorted(
            f"/{_UNNAMED}"
            if info.node_name == _UNNAMED
            else f"{info.node_namespace.rstrip('/')}/{info.node_name}"
            for info in infos
            if drives(info.node_name)
        )

    def _describe(self, full_name: str, now: float, forwards: bool) -> Subscriber | None:
        namespace, _, name = full_name.rpartition("/")
        overdue = now - self._seen.setdefault(full_name, now) > _PATIENCE
        if full_name not in self._parameters:
            self._parameters[full_name] = _Question(
                self._node, GetParameters, f"{full_name}/get_parameters",
                names=["interface_name" if forwards else "joints", "joints"],
            )  # fmt: skip
        parameters, manager = self._parameters[full_name], self._manager(namespace, overdue)
        if manager:
            (listing := self._listings[manager]).ask(now)
            if listing.answer:
                siblings = tuple(map(_managed, listing.answer.controller))
                if any(each.name == name for each in siblings):
                    return Subscriber(name, manager=manager, siblings=siblings)
            elif not overdue:
                return None
        if parameters.answer is None:
            parameters.ask(now)
            return Subscriber(name) if overdue else None
        if len(values := parameters.answer.values) < 2:  # It has no such parameters.
            return Subscriber(name)
        return Subscriber(name, values[0].string_value, tuple(values[1].string_array_value))

    def _manager(self, namespace: str, settled: bool) -> str:
        """The controller manager of a namespace, which its controllers share, whatever its name."""
        for manager, listing in self._listings.items():
            if manager.rpartition("/")[0] == namespace and listing.client.service_is_ready():
                return manager
        if self._listing and not settled:
            for service, _ in self._node.get_service_names_and_types():
                manager, _, last = service.rpartition("/")
                if last == "list_controllers" and manager.rpartition("/")[0] == namespace:
                    if manager not in self._listings:
                        self._listings[manager] = _Question(self._node, self._listing, service)
                    return str(manager)
        return ""


def _managed(listed: Any) -> Managed:
    interfaces = listed.claimed_interfaces or listed.required_command_interfaces
    return Managed(listed.name, listed.type, listed.state, tuple(interfaces))
