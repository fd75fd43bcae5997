"""Formulas, tables and derivations as text and as LaTeX."""
