"""This package plans motions: inverse kinematics, lines, collision-free paths, timing and iLQR."""
