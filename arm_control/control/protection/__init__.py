"""Protection: how fast may the arm move in each direction? Each limit is a file."""
