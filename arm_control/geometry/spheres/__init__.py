"""Spheres round an arm, which rule out nearly all pairs, for eight positions at once."""
