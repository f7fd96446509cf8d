"""A viser server that only the user who started it can reach.

Left alone, viser lets anyone in, from any web site, and opens a public tunnel if asked. It has no
hook for refusing a request, so the check is handed to the websockets library as viser calls that.
"""

import asyncio
import concurrent.futures
import contextlib
import dataclasses
import errno
import io
import re
import secrets
import socket
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

import viser
import websockets.asyncio.server as listening

from arm_control.errors import ArmControlError
from arm_control.view.panel import Panel, with_panel

_FIRST_PORT = 8080
_PORTS = 200
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # A tunnel has its own port.
_REFUSAL = """This address does not lead to the arm.

Each start has a new address, so that of an earlier run no longer works.
Open the one that the terminal shows now.
"""


class PrivateServer(viser.ViserServer):
    """A viser server that listens only on loopback, and needs the token in ``address``.

    Args:
        port: The port to listen on, or None for the first free one from 8080.

    Raises:
        ArmControlError: The port cannot be had, or this version of viser cannot be guarded.
    """

    def __init__(self, port: int | None) -> None:
        bound = _bind(port)
        token = secrets.token_urlsafe(24)
        serve = listening.serve
        self.address = f"http://127.0.0.1:{bound.getsockname()[1]}/{token}/"
        self.panel = Panel()
        guarded = []

        def serve_guarded(handler: Any, *_: Any, process_request: Any, **options: Any) -> Any:
            def check(connection: Any, request: Any) -> Any:
                path = _admitted(request, token)
                if path is None:
                    return connection.respond(HTTPStatus.FORBIDDEN, _REFUSAL)
                # The panel is added to viser's page, which comes compressed if the browser allows.
                if path == "/" and "Accept-Encoding" in request.headers:
                    del request.headers["Accept-Encoding"]
                reply = process_request(connection, dataclasses.replace(request, path=path))
                return _with_body(reply, with_panel(reply.body)) if reply and path == "/" else reply

            async def route(connection: Any) -> None:
                for_panel = _admitted(connection.request, token) == "/panel"
                await (self.panel.serve if for_panel else handler)(connection)

            guarded.append(True)
            return serve(route, sock=bound, process_request=check, **options)

        listening.serve = serve_guarded  # type: ignore[assignment, misc]
        try:
            # viser's banner is hidden, since the address in it lacks the token.
            with contextlib.redirect_stdout(io.StringIO()):
                super().__init__("127.0.0.1", 0, verbose=False)
        finally:
            listening.serve = serve  # type: ignore[misc]
        if not guarded:
            self.stop()
            raise ArmControlError(f"viser {viser.__version__} cannot be guarded; install viser 1.1")
        self.gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)

    @property
    def watched(self) -> bool:
        """Whether any browser is connected."""
        return bool(self.panel.connections or self.get_clients())

    def change(self, job: Callable[..., None], *arguments: Any) -> None:
        """Call ``job(*arguments)`` on the server's thread, and wait for it.

        Browsers get all of the job's changes at once. With a browser connected, a change from
        another thread sets an asyncio event that is not thread-safe, and now and then raises. Such
        a change would also race with the handlers of the controls.
        """

        async def run() -> None:
            job(*arguments)

        changed = asyncio.run_coroutine_threadsafe(run(), self.get_event_loop())
        try:
            changed.result()
        finally:  # After Ctrl-C too: viser warns of a change that outlasts `stop`.
            concurrent.futures.wait([changed])

    def request_share_url(self, verbose: bool = True) -> None:
        """Refuse to open a public tunnel."""

    def stop(self) -> None:
        """Stop serving, without the message that viser prints."""
        with contextlib.redirect_stdout(io.StringIO()):
            super().stop()


def _with_body(reply: Any, body: bytes) -> Any:
    del reply.headers["Content-Length"]
    reply.headers["Content-Length"] = str(len(body))
    return dataclasses.replace(reply, body=body)


def _admitted(request: Any, token: str) -> str | None:
    """Return the path that follows the token, or None if the request is refused."""
    hosts, origins = (request.headers.get_all(name) for name in ("Host", "Origin"))
    if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
        return None
    given, _, rest = request.path.partition("?")[0][1:].partition("/")
    known = secrets.compare_digest(given.encode(errors="replace"), token.encode())
    return f"/{rest}" if known and origins in ([], [f"http://{hosts[0]}"]) else None


def _bind(wanted: int | None) -> socket.socket:
    """Return a socket that listens on loopback, at the wanted port or else the first free one."""
    for port in [wanted] if wanted else range(_FIRST_PORT, _FIRST_PORT + _PORTS):
        try:
            return socket.create_server(("127.0.0.1", port))
        except OSError as error:
            problem = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
    raise ArmControlError(f"the page cannot have port {port}: {problem}; give another view_port")
