"""The live page that the setting ``view`` opens, for an arm that a script runs with no ROS."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from arm_control.console import PAGE_NOTICE
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target
from arm_control.report.diagnostics import status_values
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.calls.arguments import checked
from arm_control.runtime.calls.records import Ticket
from arm_control.view.controls import Controls
from arm_control.view.page import FRAME_PERIOD, Frame, Page


class ScriptPage:
    """A live page that draws the arm from its own thread, while a browser is connected.

    The class also implements the page's `Actions`. It sends them to the backend as if they were the
    calls of one more thread of the script.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._page = Page(backend.robot, backend.settings.view_port)
        self._controls = Controls(self._page, self, locked=backend.real)
        self._orders = deque[Callable[[], None]]()
        self._open = list[Ticket]()
        self._stops = 0
        self._stops_at_press = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="arm_control page", daemon=True)
        self._thread.start()
        print(f"{PAGE_NOTICE} {self._page.server.address}", flush=True)

    def close(self) -> None:
        """Close the page."""
        self._closing.set()
        self._thread.join()
        self._page.server.stop()

    def stop(self) -> None:
        """Stop the arm at once, and drop the orders that are waiting."""
        self._orders.clear()
        self._backend.submit(Ticket("stop", {}))

    def recover(self) -> None:
        """Have the arm take moves again."""
        self._order("recover")

    def send(self, target: Target) -> None:
        """Move to a target."""
        self._order("move", target=target)

    def jog(self, twist: Array, anew: bool) -> None:
        """Jog at once, unless the arm has been stopped since the button was pressed."""
        if anew:
            self._stops_at_press = self._stops
        arguments = checked("jog", {"twist": twist, "frame": "root"})
        self._submit(Ticket("jog", arguments, self._stops_at_press))

    def home(self, scene: Scene) -> Array:
        """Return joint positions for a home that is clear of a scene, in rad or m."""
        return self._backend.robot.start(None, scene)

    def grip(self, closes: bool) -> None:
        """Grasp if ``closes`` is true, and otherwise release."""
        if closes:
            self._order("grasp", force=None)
        else:
            self._order("release", width=None)

    def add(self, obstacle: Obstacle) -> None:
        """Add or replace an obstacle."""
        self._order("add", obstacle=obstacle)

    def remove(self, name: str) -> None:
        """Remove an obstacle."""
        self._order("remove", name=name)

    def change(self, name: str, value: object) -> None:
        """Change one of the controller's options."""
        self._orders.append(partial(self._backend.set, {name: value}))

    def run_job(self) -> None:
        """Refuse, since only ``arm_control job`` can run a script again."""
        raise ArmControlError("there is no job to run again")

    def _order(self, call: str, **arguments: Any) -> None:
        """Queue a call for the page's thread, since a simulation would plan it on the caller's."""
        ticket = Ticket(call, checked(call, arguments), self._stops)
        self._orders.append(partial(self._submit, ticket))

    def _submit(self, ticket: Ticket) -> None:
        self._open.append(ticket)
        self._backend.submit(ticket)

    def _run(self) -> None:
        server = self._page.server
        while not self._closing.wait(FRAME_PERIOD):
            try:
                with suppress(IndexError):  # A stop may empty the queue at any moment.
                    while True:
                        self._orders.popleft()()
                if server.watched:
                    server.change(self._draw, self._frame())
                self._raise_failure()
            except ArmControlError as failure:
                server.change(self._controls.report, str(failure))

    def _raise_failure(self) -> None:
        """Raise the error of a call that has failed, unless a later move merely replaced it."""
        for ticket in [each for each in self._open if each.done]:
            self._open.remove(ticket)
            overruled = isinstance(ticket.error, MotionError) and ticket.error.state == "replaced"
            if ticket.error and not overruled:
                raise ticket.error

    def _frame(self) -> Frame:
        backend = self._backend
        look = Ticket("look", {})
        backend.submit(look)
        backend.finish(look)
        if look.error:
            raise look.error
        now = look.result
        settings = backend.settings
        self._stops = look.stops_at_end
        values = status_values(now.status, settings) | {"message": now.status.message}
        values["adapting"] = str(settings.for_drives().adapt)
        scene = now.scene.with_poses(now.poses)
        width = scene.hand.width if scene.hand else None
        seen = None, now.wrench[:3], width, backend.robot
        return Frame(now.t, now.q, backend.effort(), values, scene, *seen)

    def _draw(self, frame: Frame) -> None:
        self._page.show(frame)
        self._controls.follow(frame)
