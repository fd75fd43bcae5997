"""A folder for each model. Its derivation and its simulator check its formulas, so they share no code with them."""
