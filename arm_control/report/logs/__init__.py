"""Readers and writers of logs, which are ROS bags or CSV files. Start at recording.py."""
