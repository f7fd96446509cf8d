"""Motion in time, within limits of speed, acceleration and jerk."""
