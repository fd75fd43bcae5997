"""The inverse Laplace transform as a node, and the quantile that rests on it."""
