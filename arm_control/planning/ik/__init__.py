"""This package solves inverse kinematics."""
