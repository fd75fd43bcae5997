"""Evaluates a typed expression with symq's public names, without executing it."""
