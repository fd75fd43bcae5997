"""A `Derivation`, the sheet that it is written on, and the rules that check its steps."""
