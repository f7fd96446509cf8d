# Franka FR3, with franka_ros2. The driver needs franka_controllers.yaml, from this folder:
#   ros2 launch franka_bringup franka.launch.py robot_type:=fr3 robot_ip:=ADDRESS load_gripper:=true \
#     controllers_yaml:=$(ros2 pkg prefix --share arm_control)/config/presets/franka_controllers.yaml
#   ros2 run controller_manager spawner hold --inactive
#   ros2 run controller_manager spawner effort_controller
/**:
  ros__parameters:
    hardware: true
    command_interface: effort
    command_topic: effort_controller/commands
    rate: 1000
    joint_states_topic: franka/joint_states  # The plain joint_states is a copy at 30 Hz.
    drives_add_gravity: true
    effort_rate_limit: 900  # The driver cuts off any change beyond 1,000 N·m/s.
    gripper_action: franka_gripper/gripper_action
