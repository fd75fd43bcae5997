"""Sample paths and estimators. They check the exact formulas, and share no code with them."""
