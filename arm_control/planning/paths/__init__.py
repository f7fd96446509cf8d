"""This package plans round obstacles by RRT-Connect, proves the edges free, and times the path."""
