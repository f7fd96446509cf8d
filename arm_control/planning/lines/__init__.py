"""This package plans Cartesian paths for the tip: straight lines, blends and arcs."""
