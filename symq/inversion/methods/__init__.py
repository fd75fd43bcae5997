"""One inversion method a module. `inversion.choice` lists them in order."""
