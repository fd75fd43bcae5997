"""`verify`: exact arguments for an identity, and the search for a counterexample. Start at `core.py`."""
