"""Inversion, roots, series and the SymPy nodes that carry them. Private: import from `symq`."""
