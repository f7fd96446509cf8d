"""This package bounds an arm with spheres, which rule out most pairs for eight poses at once."""
