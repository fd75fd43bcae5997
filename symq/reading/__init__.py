"""Typed formulas and conditions: their grammar, their arithmetic and its limits. Nothing is executed."""
