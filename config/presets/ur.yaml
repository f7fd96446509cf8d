# Universal Robots, with ur_robot_driver. The driver needs no file of ours:
#   ros2 launch ur_robot_driver ur_control.launch.py ur_type:=ur5e robot_ip:=ADDRESS \
#     initial_joint_controller:=forward_position_controller
# Without that last argument, its trajectory controller takes the commands.
# A CB3 arm has no force sensor, so give it wrench_topic:=none rate:=125.
/**:
  ros__parameters:
    hardware: true
    command_interface: position
    command_topic: "forward_position_controller/commands, *joint_trajectory_controller/joint_trajectory"
    rate: 500
    wrench_topic: force_torque_sensor_broadcaster/wrench
    drives_add_gravity: true  # This counts only if you choose command_interface:=effort.
