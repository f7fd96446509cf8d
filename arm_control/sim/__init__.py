"""The PyBullet plant, and one closed-loop run."""
