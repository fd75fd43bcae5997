"""Checks the annotated equations of a manuscript. Nothing in it is executed."""
