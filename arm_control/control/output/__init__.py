"""Output: what is sent to the drives? All that belongs to one kind of drive is here."""
