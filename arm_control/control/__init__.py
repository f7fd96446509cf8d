"""One control step, as stages that each have a folder. Start at controller.py."""
