"""Metrics, tables and pictures of runs, and the reading and writing of logs."""
