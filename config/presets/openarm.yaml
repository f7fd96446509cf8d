# One OpenArm, with openarm_ros2. The driver needs no file of ours:
#   ros2 launch openarm_bringup openarm.launch.py robot_controller:=forward_position_controller
# Without that last argument, its trajectory controller takes the commands.
/**:
  ros__parameters:
    hardware: true
    command_interface: position  # The driver's controllers cannot take mit commands.
    command_topic: "forward_position_controller/commands, joint_trajectory_controller/joint_trajectory"
    rate: 100
    gripper_action: gripper_controller/gripper_cmd
