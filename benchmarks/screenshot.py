"""``python -m benchmarks.screenshot FILE``: the page, as a Panda goes round a wall."""

import re
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.arms import source
from benchmarks.browsers import chromium
from benchmarks.rig import Rig

SCENE = """\
world:
  collision_objects:
    - {id: wall, pose: {position: [0.55, 0, 0.2]}, primitives: [{type: box, dimensions: [0.4, 0.04, 0.4]}]}
    - {id: can, pose: {position: [0.65, 0.3, 0.08]}, primitives: [{type: cylinder, dimensions: [0.16, 0.05]}]}
"""  # noqa: E501


def main(picture: str) -> None:
    """Pause the arm part of the way along its route, so that a slow browser can catch up."""
    from std_srvs.srv import SetBool

    path, tip = source("franka")
    with tempfile.TemporaryDirectory() as folder, closing(Rig()) as rig, chromium(1100, 620) as tab:
        Path(folder, "scene.yaml").write_text(SCENE)
        start = [-0.8, 0.2, 0, -2.2, 0, 2.4, 0.8]
        common = {"robot": path, "tip": tip, "scene": f"{folder}/scene.yaml", "floor": -0.002}
        viewer = rig.start("viewer", **common)
        rig.until(lambda: "http://" in viewer.output())
        tab.goto(re.findall(r"http://\S+", viewer.output())[0])
        tab.get_by_text("no controller").wait_for()
        for notice in tab.locator(".mantine-Notification-closeButton").all():  # of slow WebGL
            notice.click()
        rig.start("simulator", initial_positions=start, **common)
        rig.start("controller", target=[0.4, 0.4, 0.3], max_speed=0.25, **common)
        rig.until(lambda: "going round" in rig.report("controller").get("message", ""))
        began = rig.now()
        rig.until(lambda: rig.now() > began + 1.5)
        rig.call(SetBool, "arm_simulator/pause", data=True)
        tab.get_by_text("going round").wait_for()
        tab.wait_for_timeout(3000)
        tab.screenshot(path=picture)


if __name__ == "__main__":
    main(sys.argv[1])
