"""Ball arithmetic, roots and quadrature. Nothing here knows a node or a queue."""
