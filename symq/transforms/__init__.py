"""Nodes for the transforms of times, and what the structure of a transform says."""
