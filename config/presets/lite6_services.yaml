# The services that xarm_ros2 must offer for preset:=lite6. lite6.yaml says where this file goes.
ufactory_driver:
  ros__parameters:
    services:
      close_lite6_gripper: true
      open_lite6_gripper: true
