"""The work in an M/G/1 queue and a level."""
