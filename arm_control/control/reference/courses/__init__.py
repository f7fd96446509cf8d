"""A task under way: one small class for each kind."""
