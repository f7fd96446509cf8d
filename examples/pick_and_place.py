"""Carry a cube over a wall. Run it with: arm_control job examples/pick_and_place.py"""

from arm_control import Arm, Box, Target

DOWN = [1, 0, 0, 0]

with Arm.connect() as arm:  # or Arm.simulated("panda"), or Arm.open("franka:172.16.0.2")
    arm.add(Box([1.0, 1.2, 0.04], [0.3, 0, -0.02], name="table"))
    arm.add(Box([0.3, 0.04, 0.25], [0.5, 0, 0.125], name="wall"))
    arm.add(Box([0.04] * 3, [0.5, -0.25, 0.02], name="cube", mass=0.3))
    arm.move_to(Target([0.5, -0.25, 0.12], DOWN))
    arm.move_by([0, 0, -0.1])
    arm.grasp()
    arm.move_by([0, 0, 0.1])
    arm.move_to(Target([0.5, 0.25, 0.12], DOWN))
    arm.move_by([0, 0, -0.1])
    arm.release()
    arm.move_by([0, 0, 0.1])
    print("the cube is at", arm.scene["cube"].position.round(3))
