"""This package identifies an arm's dynamic parameters, from a log or online, and stores them."""
