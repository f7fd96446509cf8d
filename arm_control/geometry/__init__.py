"""Shapes, scenes and the distances between them."""
