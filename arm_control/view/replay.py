"""A recording in the page, with a time slider."""

import time
from contextlib import suppress

import numpy as np

from arm_control.report.logs.recording import Recording
from arm_control.view.page import FRAME_PERIOD, Frame, Page


def play(recording: Recording, port: int | None) -> None:
    """Go round and round, until Ctrl-C."""
    log, page = recording.log, Page(recording.robot, port)
    length, gui = max(float(log.t[-1] - log.t[0]), 0.01), page.server.gui
    playing = gui.add_checkbox("Play", True)
    slider = gui.add_slider("Time, s", 0, length, 0.01, 0.0)

    def draw(elapsed: float) -> None:
        if playing.value:
            slider.value = (slider.value + elapsed) % length
        page.show(_frame(recording, slider.value))

    print(f"Replaying {length:.1f} s at {page.server.address}", flush=True)
    with suppress(KeyboardInterrupt):
        while True:
            began = time.monotonic()
            time.sleep(FRAME_PERIOD)
            if page.server.get_clients():
                page.server.change(draw, time.monotonic() - began)
    page.server.stop()


def _frame(recording: Recording, seconds: float) -> Frame:
    log = recording.log
    k = min(int(np.searchsorted(log.t, log.t[0] + seconds)), len(log.t) - 1)
    t, effort = log.t[k], None if log.effort is None else log.effort[k]
    status = recording.statuses.at(t) or {"state": "recorded"}
    scene, force = recording.scenes.at(t), recording.forces.at(t)
    return Frame(t - log.t[0], log.q[k], effort, status, scene, force=force)
