"""This module asks the ROS graph and ros2_control which nodes take the commands."""

import math
import time
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.srv import GetParameters

from arm_control.ros.driver.decisions import (
    Driver,
    Managed,
    Subscriber,
    Wanted,
    best_of,
    drives,
    judge,
)
from arm_control.settings.topic_patterns import is_pattern, matching
from arm_control.settings.vocabulary import Settings, takes_trajectories

# A node has this name until it is discovered, and for ever if it is not a ROS node.
_UNNAMED = "_NODE_NAME_UNKNOWN_"
# A new subscriber has this long to answer, in s. Discovery takes under 1 s on a busy machine.
_ANSWER_TIMEOUT = 2.0
# A request is sent again after this time, in s, as its reply is lost if the server has yet to
# discover this node.
_RESEND = 0.5


class _PolledCall:
    """A service call that never blocks."""

    def __init__(self, node: Any, kind: Any, service: str, **request: Any) -> None:
        self.client = node.create_client(kind, service)
        self._request = kind.Request(**request)
        self._future: Any = None
        self._sent = -math.inf
        self.answer: Any = None

    def ask(self, now: float) -> None:
        """Send the request again, unless the last one may still be answered."""
        pending = self._future is not None and not self._future.done()
        if (not pending or now - self._sent > _RESEND) and self.client.service_is_ready():
            if pending:
                self.client.remove_pending_request(self._future)
            self._future = self.client.call_async(self._request)
            self._sent = now
            self._future.add_done_callback(self._take)

    def _take(self, future: Any) -> None:
        self.answer = future.result()


class DriverFinder:
    """Watches who takes the commands. Call `look` several times a second on the executor."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._chosen = ""
        self._seen: dict[str, float] = {}
        self._all_named_at = time.monotonic()
        # Clients are kept for ever: see transport/deadline.py.
        self._parameters: dict[str, _PolledCall] = {}
        self._listings: dict[str, _PolledCall] = {}
        self._listing: Any = None
        if find_spec("controller_manager_msgs"):
            from controller_manager_msgs.srv import ListControllers

            self._listing = ListControllers

    def look(self, settings: Settings, joints: Sequence[str]) -> Driver | None:
        """Return the verdict on the driver, or None while a new subscriber has yet to answer.

        Args:
            settings: The settings that say what is sent, and where.
            joints: The names of the arm's joints, in the order of the commands.
        """
        now = time.monotonic()
        bare = {topic: self._subscribers(topic) for topic in self._topics(settings.command_topic)}
        for gone in self._seen.keys() - set().union(*bare.values()):
            del self._seen[gone]
            for question in (self._parameters[gone], *self._listings.values()):
                question.answer = None  # Another node of the same name may come.
        found = {
            topic: [self._describe(name, now, not takes_trajectories(topic)) for name in names]
            for topic, names in bare.items()
        }
        named = [name.rpartition("/")[2] for name in self._subscribers("joint_commands")]
        if _UNNAMED not in named:
            self._all_named_at = now
        unanswered = any(None in subscribers for subscribers in found.values())
        if unanswered or (_UNNAMED in named and now - self._all_named_at < _ANSWER_TIMEOUT):
            return None
        wanted = Wanted(
            settings.command_topic,
            joints,
            settings.hold_controller,
            settings.safe_command,
            settings.command_interface,
        )
        verdicts = [
            judge(wanted._replace(topic=topic), named, [*filter(None, each)])._replace(topic=topic)
            for topic, each in found.items()
        ]
        best = best_of(verdicts or [judge(wanted, named, [])])
        if best.takes_efforts and not best.waiting:
            self._chosen = best.topic
            self._seen = {name: self._seen[name] for name in bare[best.topic]}
        return best

    def _topics(self, setting: str) -> list[str]:
        """Return the full names of the topics that ``command_topic`` may stand for.

        A topic that has driven the arm stays the only one. Otherwise the commands would follow the
        arm to the controller that has taken it from them.
        """
        node = self._node
        if not is_pattern(setting):
            return [node.resolve_topic_name(setting)]
        if self._chosen:
            return [self._chosen]
        offered = dict(node.get_topic_names_and_types())
        return matching(setting, node.get_namespace(), offered)

    def _subscribers(self, topic: str) -> list[str]:
        """Return the full names of a topic's subscribers that could be drivers."""
        infos = self._node.get_subscriptions_info_by_topic(self._node.resolve_topic_name(topic))
        return sorted(
            f"/{_UNNAMED}"
            if info.node_name == _UNNAMED
            else f"{info.node_namespace.rstrip('/')}/{info.node_name}"
            for info in infos
            if drives(info.node_name)
        )

    def _describe(self, full_name: str, now: float, forwards: bool) -> Subscriber | None:
        """Ask a subscriber and its manager what it is. Return None while an answer is awaited."""
        namespace, _, name = full_name.rpartition("/")
        overdue = now - self._seen.setdefault(full_name, now) > _ANSWER_TIMEOUT
        if full_name not in self._parameters:
            self._parameters[full_name] = _PolledCall(
                self._node,
                GetParameters,
                f"{full_name}/get_parameters",
                names=["interface_name" if forwards else "joints", "joints"],
            )
        parameters = self._parameters[full_name]
        manager = self._manager(namespace, overdue)
        if manager:
            listing = self._listings[manager]
            listing.ask(now)
            if listing.answer:
                siblings = tuple(map(_managed, listing.answer.controller))
                if any(each.name == name for each in siblings):
                    return Subscriber(name, manager=manager, siblings=siblings)
            elif not overdue:
                return None
        if parameters.answer is None:
            parameters.ask(now)
            return Subscriber(name) if overdue else None
        values = parameters.answer.values
        if len(values) < 2:  # The node has no such parameters.
            return Subscriber(name)
        return Subscriber(name, values[0].string_value, tuple(values[1].string_array_value))

    def _manager(self, namespace: str, settled: bool) -> str:
        """Return the full name of a namespace's controller manager, or empty text if none.

        A manager shares its namespace with its controllers, and may have any name.
        """
        for manager, listing in self._listings.items():
            if manager.rpartition("/")[0] == namespace and listing.client.service_is_ready():
                return manager
        if self._listing and not settled:
            for service, _ in self._node.get_service_names_and_types():
                manager, _, last = service.rpartition("/")
                if last == "list_controllers" and manager.rpartition("/")[0] == namespace:
                    if manager not in self._listings:
                        self._listings[manager] = _PolledCall(self._node, self._listing, service)
                    return str(manager)
        return ""


def _managed(listed: Any) -> Managed:
    interfaces = listed.claimed_interfaces or listed.required_command_interfaces
    return Managed(listed.name, listed.type, listed.state, tuple(interfaces))
