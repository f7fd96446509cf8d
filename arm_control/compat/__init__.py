"""Released internals that the product no longer uses. Only moved.py leads here."""
