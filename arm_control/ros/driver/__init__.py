"""This package finds the driver that takes the commands, and has the arm held when they end."""
