"""The playback of a recording in the page, with a time slider."""

import time
from contextlib import suppress

import numpy as np

from arm_control.report.logs.recording import Recording
from arm_control.view.fields import Field
from arm_control.view.history import WINDOW
from arm_control.view.page import FRAME_PERIOD, Frame, Page
from arm_control.view.panel import Values


class Player:
    """A player that shows the moment at the slider. Use it only on the server's event loop."""

    def __init__(self, recording: Recording, page: Page) -> None:
        self._recording = recording
        self._page = page
        self.length = max(float(recording.log.t[-1] - recording.log.t[0]), FRAME_PERIOD)
        self._seconds = 0.0
        self._playing = True
        page.panel.commands = {"play": self._play, "seek": self._seek}

    def advance(self, elapsed: float) -> None:
        """Draw the frame ``elapsed`` seconds on, unless paused. At the end, start again."""
        if self._playing:
            self._seconds = (self._seconds + elapsed) % self.length
        self._page.show(self._frame(self._seconds))
        self._page.panel.show(length=self.length, seek=self._seconds, play=self._playing)

    def _play(self, values: Values) -> None:
        self._playing = values.get("value") == "true"
        self.advance(0.0)

    def _seek(self, values: Values) -> None:
        self._seconds = Field("time", "s", 0, self.length).read(values.get("value", ""))
        earlier = np.arange(max(self._seconds - WINDOW, 0), self._seconds, FRAME_PERIOD)
        self._page.jump(map(self._frame, earlier))
        self.advance(0.0)

    def _frame(self, seconds: float) -> Frame:
        """Return the frame at a time, in s from the start of the recording."""
        recording = self._recording
        log = self._recording.log
        k = min(int(np.searchsorted(log.t, log.t[0] + seconds)), len(log.t) - 1)
        t = log.t[k]
        effort = None if log.effort is None else log.effort[k]
        status = recording.statuses.at(t) or {"state": "recorded"}
        scene = recording.scene_at(t)
        rest = recording.plans.at(t), recording.forces.at(t), recording.widths.at(t)
        return Frame(t - log.t[0], log.q[k], effort, status, scene, *rest, recording.robot_at(t))


def play(recording: Recording, port: int | None) -> None:
    """Serve a page that plays a recording over and over, until Ctrl-C.

    Args:
        recording: The recording to play.
        port: The port to listen on, or None for the first free one from 8080.
    """
    page = Page(recording.robot, port)
    player = Player(recording, page)
    print(f"Replaying {player.length:.1f} s at {page.server.address}", flush=True)
    with suppress(KeyboardInterrupt):
        last = time.monotonic()
        while True:
            time.sleep(FRAME_PERIOD)
            before = last
            last = time.monotonic()
            if page.server.watched:
                page.server.change(player.advance, last - before)
    page.server.stop()
