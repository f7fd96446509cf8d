"""Short-lived nodes that tell a running arm what to do."""
