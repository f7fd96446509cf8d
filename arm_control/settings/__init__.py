"""This package defines the settings that launch files, commands, nodes and scripts all share."""
