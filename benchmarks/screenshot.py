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
        words = "namespace:=shown", "max_speed:=0.3"
        job = rig.run(sys.executable, "-m", "arm_control", "job", EXAMPLE, *words)
        rig.until(lambda: "http://" in job.output())
        tab.goto(re.findall(r"http://\S+", job.output())[0])
        rig.until(lambda: rig.report("controller", "shown").get("task") == "4")
        rig.until(lambda: float(rig.report("controller", "shown")["tip_error_m"]) < 0.4)
        rig.call(SetBool, "shown/arm_simulator/pause", data=True)
        for notice in tab.locator(".mantine-Notification-closeButton").all():  # of slow WebGL
            notice.click()
        tab.wait_for_timeout(3000)
        tab.screenshot(path=picture)


if __name__ == "__main__":
    main(sys.argv[1])
