"""The base of symq's SymPy nodes, and the way from a formula made of them to an answer and its digits."""
