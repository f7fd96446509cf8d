"""The ways to carry a task out. Each kind of motion is a file."""
