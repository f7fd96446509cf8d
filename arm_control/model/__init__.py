"""From a URDF to an immutable robot, its kinematics and its dynamics."""
