"""Clients for the page: a plain websocket, and a real headless Chromium."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import viser
from websockets.sync.client import connect


def plain_client(address: str, **options: Any) -> Any:
    """Connect, and report a camera, after which the page draws for this client."""
    protocols: Any = [f"viser-v{viser.__version__}"]
    url = address.replace("http", "ws", 1)
    client = connect(url, subprotocols=protocols, max_size=None, proxy=None, **options)
    camera = {"wxyz": [1, 0, 0, 0], "position": [1, 1, 1], "look_at": [0, 0, 0]}
    lens = {"fov": 1, "near": 0.1, "far": 9, "image_height": 9, "image_width": 9}
    send(client, type="ViewerCameraMessage", up_direction=[0, 0, 1], **camera, **lens)
    return client


def send(client: Any, **message: Any) -> None:
    """As the page's script would."""
    client.send(msgspec.msgpack.encode(message))


def panel_command(address: str, name: str, **values: Any) -> str:
    """Give the panel a command without a browser. Return why it was refused, or nothing."""
    url = address.partition("?")[0].replace("http", "ws", 1)
    with connect(f"{url}panel", proxy=None) as client:
        client.send(json.dumps({"id": 1, "do": name, "values": values}))
        while not (replies := json.loads(client.recv(60))["replies"]):
            pass
        return replies[0]["error"]


@contextmanager
def chromium(width: int = 900, height: int = 640, paints: bool = True) -> Iterator[Any]:
    """Yield a tab, or None if there is no browser.

    Unless it ``paints``, WebGL fills in no pixels, which is slow without a graphics card.
    """
    from playwright.sync_api import Error, sync_playwright

    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    flags = ["--enable-unsafe-swiftshader", *["--disable-gl-drawing-for-tests"] * (not paints)]
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=next(found, None), args=flags)
        except Error:
            yield None
            return
        tab = browser.new_page(viewport={"width": width, "height": height})
        tab.set_default_timeout(60_000)
        yield tab
        browser.close()
