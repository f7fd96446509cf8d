"""Messages, parameters, timing and launching. No control maths."""
