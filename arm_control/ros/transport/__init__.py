"""This package moves messages at the control rate: the wait set, the wire format and timing."""
