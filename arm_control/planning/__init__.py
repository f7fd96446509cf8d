"""Inverse kinematics, iLQR and its costs."""
