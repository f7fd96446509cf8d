"""This package holds collision shapes and scenes, and measures the distances between them."""
