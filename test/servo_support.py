"""An arm on ideal position drives, whose loop runs in a thread or in a process."""

import time
from functools import partial

from support import arm as model

from arm_control import Arm

PATIENT = 60


class Servos:
    """Ideal position drives, whose clock begins at ``t``."""

    def __init__(self, q, t):
        self.q, self.t = q, t

    def read(self):
        time.sleep(2e-4)
        self.t += 0.004
        return self.t, self.q, None, None

    def write(self, command):
        self.q = command


def driving(name, t=0.0, process=False, **settings):
    driver = partial(Servos, model(name).home, t)
    settings |= {"command_interface": "position", "state_timeout": PATIENT, "process": process}
    return Arm.driving(model(name), driver if process else driver(), 250, **settings)
