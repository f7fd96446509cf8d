"""Paths that are given for the tip: straight lines, blends and arcs."""
