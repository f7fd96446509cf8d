"""This package holds the short-lived nodes that tell a running arm what to do."""
