"""This package simulates an arm in PyBullet, with its drives, sensors and surroundings."""
