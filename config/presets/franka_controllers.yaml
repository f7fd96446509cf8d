# The controllers that franka_ros2 must run for preset:=franka. franka.yaml shows how to load them.
# For another model or a prefix, copy this file and change "fr3" throughout.
/**/controller_manager:
  ros__parameters:
    update_rate: 1000
    thread_priority: 98
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    franka_robot_state_broadcaster:
      type: franka_robot_state_broadcaster/FrankaRobotStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController
    hold:
      type: joint_trajectory_controller/JointTrajectoryController

/**/effort_controller:
  ros__parameters:
    interface_name: effort
    joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]

# This controller takes the arm when our commands end. It commands efforts, as effort_controller
# does, so the arm stays in one mode. Its gains are soft, as it only has to keep the arm in place.
/**/hold:
  ros__parameters:
    joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
    command_interfaces: [effort]
    state_interfaces: [position, velocity]
    gains:
      fr3_joint1: {p: 300.0, d: 25.0}
      fr3_joint2: {p: 300.0, d: 25.0}
      fr3_joint3: {p: 300.0, d: 25.0}
      fr3_joint4: {p: 300.0, d: 25.0}
      fr3_joint5: {p: 100.0, d: 8.0}
      fr3_joint6: {p: 80.0, d: 8.0}
      fr3_joint7: {p: 30.0, d: 4.0}
