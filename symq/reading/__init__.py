"""Reads a typed expression without executing it."""
