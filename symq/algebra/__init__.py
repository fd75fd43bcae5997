"""Exact algebra on SymPy expressions: rational functions, series, signs and bound variables."""
