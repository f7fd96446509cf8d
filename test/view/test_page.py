"""Who gets into a page of our own, and what they can do there."""

import http.client
import socket
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

pytest.importorskip("viser")

from support import arm
from websockets.exceptions import InvalidStatus

from arm_control import ArmControlError, Scene
from arm_control.view.controls import Controls
from arm_control.view.history import History
from arm_control.view.page import Frame, Page
from arm_control.view.server import PrivateServer
from benchmarks.browsers import panel_command, plain_client, send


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


@pytest.mark.parametrize("path", ["", "panel"])
def test_only_the_page_itself_gets_a_websocket(page, path):
    address = page.server.address + path
    own = f"http://{urlsplit(address).netloc}"
    with plain_client(address, origin=own) as client:
        assert client.recv(10)
    for where, origin in (
        (f"{own}/{path}", None),
        (address, "http://evil.example"),
        (address, "null"),
    ):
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


class SlowHome:
    """Actions whose home is found only when the test says so, as if it had to be compiled."""

    def __init__(self):
        self.done, self.asked, self.found = [], threading.Event(), threading.Event()
        self.add = self.remove = None

    def home(self, scene):
        self.asked.set()
        assert self.found.wait(60)
        return np.array([0.1, 0.2])

    def stop(self):
        self.done.append("stop")

    def send(self, target):
        self.done.append(target.joints.tolist())


def test_stop_overtakes_a_slow_home_and_ends_it(page):
    actions, address = SlowHome(), page.server.address
    frame = Frame(0.0, page.robot.home, None, {"state": "holding"}, Scene())
    page.server.change(lambda: Controls(page, actions, locked=False).follow(frame))
    assert not panel_command(address, "home") and actions.asked.wait(60)
    assert not panel_command(address, "stop")
    actions.found.set()
    assert not panel_command(address, "move_joints", shoulder="−0,5", elbow="1")
    assert "must be a number" in panel_command(address, "move_joints", shoulder="nan", elbow="1")
    assert actions.done == ["stop", [-0.5, 1]]


def test_a_plot_at_rest_is_flat_and_has_round_ticks():
    history = History()
    for k in range(400):
        history.add(0.04 * k, np.zeros(3), 1e-9 * (k % 3), 0.31 + 1e-9 * (k % 3))
    error, load = history.plots()
    assert {y for _, y in error["points"]} == {0} and {y for _, y in load["points"]} == {0.62}
    assert [text for _, text in load["levels"]] == ["0", "25", "50"]
    assert [text for _, text in load["times"]] == ["8 s", "10 s", "12 s", "14 s"]
