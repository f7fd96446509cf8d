"""A script's calls: what each takes, how it travels, and how it is carried out."""
