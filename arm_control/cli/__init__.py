"""The ``arm_control`` command, which parses its arguments, calls the library and prints.

Each subcommand is a function of the same name. The function takes ``words``, which are the
positional arguments and the ``name:=value`` settings, and then the parsed ``--options``. It returns
the exit code, and raises `ArmControlError` for bad input.
"""
