"""This package defines obstacles and scenes, and reads them from MoveIt's files."""
