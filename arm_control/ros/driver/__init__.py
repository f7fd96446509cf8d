"""Whoever carries the commands out: finding it, and leaving it a held arm."""
