"""Times and counts: what users ask of them, what models ask of them, and how they combine."""
