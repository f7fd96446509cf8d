"""The three nodes, and what they share."""
