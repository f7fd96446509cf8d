"""This package holds the ROS nodes, and the parts that they share."""
