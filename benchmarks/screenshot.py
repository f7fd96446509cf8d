"""``python -m benchmarks.screenshot FILE``: the page, as the example's cube goes over its wall."""

import re
import sys
from contextlib import closing
from pathlib import Path

from benchmarks.browsers import chromium
from benchmarks.rig import Rig

EXAMPLE = Path(__file__).parents[1] / "examples/pick_and_place.py"


def main(picture: str) -> None:
    """Pause the arm part of the way along its route, so that a slow browser can catch up."""
    from std_srvs.srv import SetBool

    with closing(Rig()) as rig, chromium(1200, 760) as tab:
        settings = {"robot": "panda", "reference": "smooth", "max_speed": 0.3}
        viewer, *_ = (rig.start(name, **settings) for name in ("viewer", "simulator", "controller"))
        rig.until(lambda: "http://" in viewer.output())
        tab.goto(re.findall(r"http://\S+", viewer.output())[0])
        tab.add_style_tag(content=".mantine-Notification-root {display: none}")  # of slow WebGL
        tab.get_by_text("holding").wait_for()
        tab.wait_for_timeout(3000)
        patient = EXAMPLE.read_text().replace("connect()", "connect(timeout=170)")  # of the pause
        rig.run(sys.executable, "-c", patient)
        rig.until(lambda: rig.report("controller").get("task") == "4")
        rig.until(lambda: float(rig.report("controller")["tip_error_m"]) < 0.36)
        rig.call(SetBool, "arm_simulator/pause", data=True)
        tab.wait_for_timeout(1500)
        tab.screenshot(path=picture, animations="disabled")


if __name__ == "__main__":
    main(sys.argv[1])
