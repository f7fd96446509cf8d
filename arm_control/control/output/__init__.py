"""Output: what is sent to the drives? All that belongs to torque drives alone is here."""
