# UFACTORY Lite 6, with xarm_ros2. Without report_type:=dev the driver gives states at only 5 Hz:
#   ros2 launch xarm_moveit_config lite6_moveit_realmove.launch.py robot_ip:=ADDRESS report_type:=dev
# The gripper's services are off until lite6_services.yaml, from this folder, is copied to
# xarm_api/config/xarm_user_params.yaml. The gripper measures nothing, so describe it as a tool with
# suction: true, which is switched on to grasp.
/**:
  ros__parameters:
    hardware: true
    command_interface: position
    command_topic: lite6_traj_controller/joint_trajectory
    rate: 100
    joint_states_topic: ufactory/joint_states
    gripper_services: "ufactory/close_lite6_gripper, ufactory/open_lite6_gripper"
