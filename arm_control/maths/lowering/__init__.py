"""What numba makes of a kernel: smaller code, and a quicker way in."""
