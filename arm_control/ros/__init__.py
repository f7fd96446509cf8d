"""This package connects the library to ROS 2: messages, nodes and launching, but no maths."""
