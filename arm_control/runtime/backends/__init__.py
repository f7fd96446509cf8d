"""The places where an `Arm`'s calls can go."""
