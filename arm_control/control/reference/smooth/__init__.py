"""``reference:=smooth``: one motion within the limits, whatever is asked and whenever."""
