"""This package reads URDF, xacro, SRDF and joint limits, and finds files in ROS packages."""
