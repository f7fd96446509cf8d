"""This package turns a URDF into an immutable robot, with its kinematics and dynamics."""
