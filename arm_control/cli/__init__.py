"""The ``arm_control`` command: parse, call, print."""
