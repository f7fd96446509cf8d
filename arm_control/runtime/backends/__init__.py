"""The backends of `Arm`, which carry its calls to a simulation, a driver or another process."""
