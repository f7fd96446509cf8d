"""Who gets into a page of our own, and what they can do there."""

import http.client
import socket
import threading
from urllib.parse import urlsplit

import pytest

pytest.importorskip("viser")

from support import arm
from websockets.exceptions import InvalidStatus

from arm_control import ArmControlError
from arm_control.view.page import Page
from arm_control.view.server import PrivateServer
from benchmarks.browsers import plain_client, send


@pytest.fixture(scope="module")
def page():
    page = Page(arm("two_link"), None)
    yield page
    page.server.stop()


def status_of(page, path=None, **headers):
    address = urlsplit(page.server.address)
    connection = http.client.HTTPConnection(address.netloc, timeout=10)
    connection.request("GET", path or address.path, headers=headers)
    return connection.getresponse().status


def test_only_the_printed_address_gets_the_page(page):
    token = urlsplit(page.server.address).path
    assert status_of(page) == status_of(page, Host="localhost:9000") == 200
    for path in ("/", "/index.html", f"{token[:-2]}/", f"/?{token}"):
        assert status_of(page, path) == 403
    for host in ("evil.example", "localhost.evil.example", "127.0.0.1.evil.example:8080"):
        assert status_of(page, Host=host) == 403
    assert status_of(page, Origin="http://evil.example") == 403


def test_only_the_page_itself_gets_the_websocket(page):
    address = page.server.address
    own = f"http://{urlsplit(address).netloc}"
    with plain_client(address, origin=own) as client:
        assert client.recv(10)
    for where, origin in ((own, None), (address, "http://evil.example"), (address, "null")):
        with pytest.raises(InvalidStatus, match="403"):
            plain_client(where, origin=origin)


def test_it_listens_on_loopback_alone(page):
    psutil = pytest.importorskip("psutil")
    listening = [c.laddr for c in psutil.Process().net_connections("tcp") if c.status == "LISTEN"]
    assert listening == [("127.0.0.1", urlsplit(page.server.address).port)]


def test_a_request_to_share_opens_no_tunnel(page, monkeypatch):
    tunnels, asked, refuse = [], threading.Event(), page.server.request_share_url
    # Were the refusal to fail, this would keep the test from reaching the real service.
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *given: tunnels.append(given))

    def watched():
        try:
            return refuse()
        finally:
            asked.set()

    monkeypatch.setattr(page.server, "request_share_url", watched)
    with plain_client(page.server.address) as client:
        send(client, type="ShareUrlRequest")
        assert asked.wait(10) and not tunnels


def test_a_port_in_use_is_passed_over_unless_it_was_asked_for(page):
    other = PrivateServer(None)
    other.stop()
    assert urlsplit(other.address).port != urlsplit(page.server.address).port
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, pytest.raises(ArmControlError, match="in use"):
        PrivateServer(taken.getsockname()[1])
