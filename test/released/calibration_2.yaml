# An arm_control calibration, in SI units. Give it as calibration:=FILE.
# A link includes all that is fixed to it. Its centre, and its inertia about that centre
# [ixx, iyy, izz, ixy, ixz, iyz], are in its own axes. Its length, from the joint before, is there
# to recognise the robot.
calibration_version: 2
source: simulation
robot: two_link
joints:
  shoulder: {rotor_inertia: 0.3501555, viscous_friction: 1.850835, coulomb_friction: 1.347548, effort_offset: -0.004742616}
  elbow: {rotor_inertia: 0.1544321, viscous_friction: 0.8241503, coulomb_friction: 0.5970429, effort_offset: 0.002955174}
links:
  upper_arm:
    length: 0.0
    mass: 1.9802
    centre: [0.1545708, 0.0, 0.0002145882]
    inertia: [0.001236199, 0.01624216, 0.01616312, 0.0, 6.141293e-05, 0.0]
  forearm:
    length: 0.31
    mass: 1.325854
    centre: [0.1342556, 0.0, 0.0002713597]
    inertia: [0.001950631, 0.008575446, 0.008429225, 0.0, 3.347004e-05, 0.0]
