"""Reading a LaTeX manuscript, from its bytes to the claims that its annotations mark. Nothing is executed."""
