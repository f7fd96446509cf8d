# KUKA LBR iiwa and Med, with lbr_fri_ros2_stack. The driver needs no file of ours:
#   ros2 launch lbr_bringup hardware.launch.py model:=iiwa7 ctrl:=forward_position_controller
# Without that last argument, its trajectory controller takes the commands.
# On the smartPAD, choose a send period of 10 ms and the command mode POSITION.
/**:
  ros__parameters:
    hardware: true
    namespace: lbr
    command_interface: position
    command_topic: "forward_position_controller/commands, joint_trajectory_controller/joint_trajectory"
    rate: 100
