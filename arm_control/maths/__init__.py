"""Transforms, small linear algebra, Gram-Schmidt and discretisation."""
