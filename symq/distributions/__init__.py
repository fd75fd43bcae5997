"""The two distribution interfaces and the families. Private: import from `symq`."""
