"""`Arm`: a whole job in a few lines, in simulation, over ROS, or on hardware with no ROS."""
