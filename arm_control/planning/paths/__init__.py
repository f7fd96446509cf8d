"""Ways round obstacles: RRT-Connect over edges that are proved free, and their timing."""
