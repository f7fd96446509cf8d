"""Measurements for the docs. Run ``python -m benchmarks``."""
