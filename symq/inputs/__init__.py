"""Checks on what a user gives: parameters and arrays."""
