"""A UR10 with a 150 mm suction cup lifts a part out of a tilted tray.

The UR10's description comes from ``pip install example-robot-data``.
"""

import sysconfig
from pathlib import Path

import numpy as np

from arm_control import Arm, Box, Cylinder, Target, Tool, frame_from_points

ROBOTS = Path(sysconfig.get_path("purelib"), "cmeel.prefix/share/example-robot-data/robots")
UR10 = ROBOTS / "ur_description/urdf/ur10_robot.urdf"
CUP = Tool([0, 0, 0.15], shapes=[Cylinder(0.02, 0.15, [0, 0, 0.075])], mass=0.4, suction=True)
DOWN = [1, 0, 0, 0]

# Three corners of the tray's floor, as the cup would touch them. The tray slopes by 12 degrees.
tray = frame_from_points([0.6, -0.1, 0.1], [0.9, -0.05, 0.16], [0.55, 0.2, 0.11])


def box_in_tray(size, centre, **more):
    """Make a box that is square to the tray, with its centre given in the tray's frame."""
    place = Target(centre, [0, 0, 0, 1], frame=tray)
    return Box(size, place.position, place.orientation, **more)


with Arm.simulated(UR10, initial_positions=[0, -1.6, 1.5, -1.5, -1.57, 0]) as arm:
    arm.add(box_in_tray([0.3, 0.3, 0.02], [0.15, 0.15, -0.01], name="tray"))
    arm.add(box_in_tray([0.08, 0.08, 0.03], [0.15, 0.15, 0.015], name="part", mass=0.5))
    arm.set_tool(CUP)
    arm.move_to(Target([0.15, 0.15, 0.1], DOWN, frame=tray))
    top = Target([0.15, 0.15, 0.03], DOWN, frame=tray)
    arm.move_linear(top, speed=0.1)
    error = np.linalg.norm(arm.pose[:3, 3] - top.position)
    print(f"the cup is {1e3 * error:.2f} mm from its point")

    before = arm.scene["part"].position
    arm.grasp()
    arm.move_by([0, 0, 0.1], frame=tray)
    risen = (arm.scene["part"].position - before) @ tray[:3, 2]
    print(f"the part is {1e3 * risen:.0f} mm above the tray")
