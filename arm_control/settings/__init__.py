"""The one vocabulary of launch arguments, command-line settings and node parameters."""
