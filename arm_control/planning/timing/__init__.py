"""This package times motions within limits of speed, acceleration and jerk."""
