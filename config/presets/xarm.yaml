# UFACTORY xArm 5, 6 and 7, with xarm_ros2. The driver needs no file of ours, but without
# report_type:=dev it gives states at only 5 Hz:
#   ros2 launch xarm_moveit_config xarm6_moveit_realmove.launch.py robot_ip:=ADDRESS \
#     add_gripper:=true report_type:=dev
# For a UFACTORY 850, give joint_states_topic:=ufactory/joint_states.
/**:
  ros__parameters:
    hardware: true
    command_interface: position
    command_topic: "*_traj_controller/joint_trajectory"
    rate: 100
    joint_states_topic: xarm/joint_states
    gripper_action: xarm_gripper/gripper_action
