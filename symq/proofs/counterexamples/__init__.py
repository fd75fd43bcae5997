"""The search for a point where a claim fails: where to look, and how the two sides are compared there."""
