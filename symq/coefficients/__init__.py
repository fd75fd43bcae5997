"""Nodes for the coefficients of a power series, which are the probabilities of a count."""
