"""Ten minutes under a flood of targets, a tenth of them invalid: does memory grow?"""

import itertools
import math
import time
from contextlib import closing
from typing import Any

from geometry_msgs.msg import Point, PointStamped
from visualization_msgs.msg import MarkerArray

from benchmarks.rig import Rig
from benchmarks.tables import print_table

MINUTES = 10


def flood(rig: Rig) -> Any:
    """Publish 1,000 scattered targets a second while the rig spins. Returns the timer."""
    publisher = rig.node.create_publisher(PointStamped, "target_point", 10)
    counter, began = itertools.count(), time.monotonic()

    def send() -> None:
        for i in counter:
            x = math.nan if i % 10 == 0 else 0.3 + 0.35 * math.sin(i)
            publisher.publish(PointStamped(point=Point(x=x, y=0.0, z=0.3 * math.cos(7 * i))))
            if i >= 1000 * (time.monotonic() - began):
                break

    return rig.node.create_timer(0.004, send)


def main() -> None:
    """Print the table."""
    with closing(Rig()) as rig:
        names, seconds = ("simulator", "controller", "visualizer"), 60 * MINUTES
        nodes = [rig.start(name, limit=2 * seconds) for name in names]
        rig.listen(MarkerArray, "markers", keep=1)

        rig.until(lambda: rig.now() > 1)
        flood(rig)
        rig.until(lambda: rig.now() > 10)
        before, began, first = [node.megabytes() for node in nodes], time.monotonic(), rig.now()
        rig.until(lambda: time.monotonic() > began + seconds, seconds + 1)
        growth = [
            f"{node.megabytes() - start:+.1f} MB" for node, start in zip(nodes, before, strict=True)
        ]
        row = [
            *growth,
            f"{(rig.now() - first) / seconds:.3f}",
            rig.report("controller")["refused_messages"],
        ]
    print_table(f"{MINUTES} minutes of flood", [*names, "Real-time factor", "Refused"], [row])
