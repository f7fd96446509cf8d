"""The `Arm` class, which scripts a job in simulation, over ROS, or on hardware with no ROS."""
