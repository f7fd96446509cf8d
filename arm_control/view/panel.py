"""The server's side of the panel, which is plain HTML beside viser's three-dimensional view.

viser's own controls do not serve here. They send each key as a value, cannot tell that a field is
being edited, and drop a click that another message follows within 50 ms, even a click on Stop. So
the panel has a websocket of its own, which carries JSON:

    to the browser    {"state": {part: value, ...}, "replies": [{"id": 7, "error": ""}, ...]}
    from the browser  {"id": 7, "do": "move", "values": {"x": "0.3", ...}}

Only the parts that have changed are sent, so a slow browser skips states and builds up no queue.
"""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.resources import files
from typing import Any

from websockets.exceptions import ConnectionClosed

from arm_control.errors import ArmControlError, unknown

Values = Mapping[str, str]
"""The text of each field of a form, by the field's name."""
# The longest time between messages, in s. The browser counts the arm as lost after 4 s.
_HEARTBEAT = 0.5


def with_panel(index: bytes) -> bytes:
    """Return viser's page with our title, and with the panel's markup, style and script."""
    folder = files("arm_control.view") / "static"
    markup, style, *scripts = (
        (folder / name).read_bytes()
        for name in ("panel.html", "panel.css", "forms.js", "plots.js", "jog.js", "panel.js")
    )
    head, end, rest = index.rpartition(b"</body>")
    head = head.replace(b"<title>Viser</title>", b"<title>arm_control</title>", 1)
    ours = b'%s<style>%s</style><script type="module">%s</script>'
    return head + ours % (markup, style, b"\n".join(scripts)) + end + rest


class Panel:
    """The state that every browser's panel shows, and the commands that it may give.

    Use it only on the server's event loop. A command must return at once, since Stop waits behind
    it. It refuses by raising `ArmControlError`, whose text the browser then shows.
    """

    def __init__(self) -> None:
        self.commands: dict[str, Callable[[Values], None]] = {}
        self.connections: set[asyncio.Event] = set()
        """The events that wake the senders, one for each connected browser."""
        self._state: dict[str, Any] = {}

    def show(self, **parts: Any) -> None:
        """Replace some parts of the state with plain data, which must not change afterwards."""
        self._state.update(parts)
        for news in self.connections:
            news.set()

    async def serve(self, connection: Any) -> None:
        """Carry out one browser's commands in their order, until it leaves."""
        news = asyncio.Event()
        replies = list[dict[str, Any]]()
        sender = asyncio.create_task(self._send(connection, news, replies))
        self.connections.add(news)
        try:
            with suppress(ConnectionClosed):
                async for text in connection:
                    replies.append(self._answer(text))
                    news.set()
        finally:
            self.connections.remove(news)
            sender.cancel()

    def _answer(self, text: str | bytes) -> dict[str, Any]:
        """Carry out one command, and return the reply, which has the error if there was one."""
        try:
            request = json.loads(text)
            number = int(request["id"])
            name = str(request["do"])
            values = {key: str(value) for key, value in request["values"].items()}
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            return {"id": 0, "error": "that is not a command"}
        try:
            if name not in self.commands:
                raise unknown("command", name, self.commands)
            self.commands[name](values)
        except ArmControlError as refusal:
            return {"id": number, "error": str(refusal)}
        return {"id": number, "error": ""}

    async def _send(self, connection: Any, news: asyncio.Event, replies: list[Any]) -> None:
        """Send each reply together with the state that its command has led to."""
        known = dict[str, Any]()
        last = 0.0
        with suppress(ConnectionClosed):
            while await news.wait():
                news.clear()
                changed = {k: v for k, v in self._state.items() if k not in known or known[k] != v}
                if changed or replies or time.monotonic() - last > _HEARTBEAT:
                    text = json.dumps({"state": changed, "replies": replies})
                    known = dict(self._state)
                    last = time.monotonic()
                    replies.clear()
                    await connection.send(text)
