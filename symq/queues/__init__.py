"""One module for each model or result. Private: import from `symq`."""
