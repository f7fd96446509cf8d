"""Drivers, which the control loop reads states from and writes commands to."""
