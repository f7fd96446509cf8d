# Kinova Gen3 and Gen3 lite, with ros2_kortex. The driver needs no file of ours:
#   ros2 launch kortex_bringup gen3.launch.py robot_ip:=ADDRESS gripper:=robotiq_2f_85
/**:
  ros__parameters:
    hardware: true
    command_interface: position
    command_topic: joint_trajectory_controller/joint_trajectory
    rate: 100  # The trajectory controller fills in the arm's own 1 kHz.
    gripper_action: "*gripper_controller/gripper_cmd"
