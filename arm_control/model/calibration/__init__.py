"""What an arm is really like: the file that says so, and fitting it to a log."""
