"""This package makes convex solids from meshes, and measures the distance between two."""
