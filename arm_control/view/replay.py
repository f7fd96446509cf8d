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
    print(f"Replaying {length:.1f} s at {page.server.address}", flush=True)
    with suppress(KeyboardInterrupt):
        while True:
            began = time.monotonic()
            time.sleep(FRAME_PERIOD)
            if not page.server.get_clients():
                continue
            if playing.value:
                slider.value = (slider.value + time.monotonic() - began) % length
            k = min(int(np.searchsorted(log.t, log.t[0] + slider.value)), len(log.t) - 1)
            t, effort = log.t[k], None if log.effort is None else log.effort[k]
            status = recording.statuses.at(t) or {"state": "recorded"}
            scene = recording.scenes.at(t)
            force = recording.forces.at(t)
            page.show(Frame(t - log.t[0], log.q[k], effort, status, scene, force=force))
    page.server.stop()
