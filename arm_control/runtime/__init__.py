"""Carrying out a script's calls beside a controller, wherever that runs. Start at executive.py."""
