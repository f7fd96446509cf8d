"""A script's calls: their arguments, their encoding, and how they are carried out."""
