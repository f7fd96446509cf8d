"""Convex solids: making them from meshes, and the distance between two."""
